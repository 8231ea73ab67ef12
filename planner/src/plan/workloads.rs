//! Checks a workload as it is written.

use std::ops::RangeInclusive;

use super::scenario::Context;
use super::{format, recordings};
use crate::error::{Fault, Place};
use crate::workload::{Pattern, Workload};

const MOST_SECTIONS: u64 = 1_000_000_000;

pub(super) fn check(
    written: &format::Workload,
    keys: RangeInclusive<u32>,
    place: &Place,
    context: &Context<'_>,
) -> Result<Workload, Fault> {
    check_settings_of_patterns(written, place)?;
    let pattern = pattern(written, &keys, place, context)?;
    let warm_up = place.within("warm_up", written.warm_up, 0, MOST_SECTIONS)?;
    let sections = match (written.sections, &pattern) {
        (Some(sections), _) => Some(place.within("sections", sections, 0, MOST_SECTIONS)?),
        (None, Pattern::Sequence(steps)) if steps.len() as u64 > warm_up => Some(steps.len() as u64 - warm_up),
        (None, Pattern::Sequence(_)) => {
            return Err(place.at("warm_up").fault("it takes the whole sequence, so say how many `sections` follow"));
        }
        (None, _) if context.plan.duration.is_some() && !written.think_time.0.is_zero() => None,
        (None, _) => {
            return Err(
                place.fault("it would never end: give it `sections`, or a `think_time` and the plan a `duration`")
            );
        }
    };
    Ok(Workload {
        keys,
        pattern,
        writes: place.within("writes", written.writes, 0.0, 1.0)?,
        think_time: written.think_time.0,
        is_steady: written.steady,
        delay: written.delay.0,
        warm_up,
        sections,
    })
}

fn check_settings_of_patterns(written: &format::Workload, place: &Place) -> Result<(), Fault> {
    use format::Pattern::{Recent, Recorded, Zipf};
    let settings = [
        ("exponent", written.exponent.is_some(), Zipf, "zipf"),
        ("repeats", written.repeats.is_some(), Recent, "recent"),
        ("window", written.window.is_some(), Recent, "recent"),
        ("sequence", written.sequence.is_some(), Recorded, "recorded"),
        ("file", written.file.is_some(), Recorded, "recorded"),
    ];
    let stray = settings.into_iter().find(|(_, is_given, pattern, _)| *is_given && *pattern != written.pattern);
    stray.map_or(Ok(()), |(key, .., name)| Err(place.at(key).fault(format!("it goes only with pattern = \"{name}\""))))
}

fn pattern(
    written: &format::Workload,
    keys: &RangeInclusive<u32>,
    place: &Place,
    context: &Context<'_>,
) -> Result<Pattern, Fault> {
    Ok(match written.pattern {
        format::Pattern::Uniform => Pattern::Uniform,
        format::Pattern::Zipf => {
            let exponent = place.within("exponent", written.exponent.unwrap_or(0.99), 0.0, 100.0)?;
            Pattern::zipf(keys.clone().count(), exponent)
        }
        format::Pattern::Recent => Pattern::Recent {
            repeats: place.within("repeats", written.repeats.unwrap_or(0.8), 0.0, 1.0)?,
            window: place.within("window", written.window.unwrap_or(10), 1, 1_000_000)?,
        },
        format::Pattern::Walk => {
            context.need_links(&place.at("pattern"))?;
            Pattern::Sequence(context.data.depth_first(keys.clone()).into_iter().map(|key| (key, None)).collect())
        }
        format::Pattern::Recorded => {
            let parse = |text: &str| recordings::sequence(text, keys);
            Pattern::Sequence(match (&written.sequence, &written.file) {
                (Some(text), None) => parse(text).map_err(|cause| place.at("sequence").fault(cause))?,
                (None, Some(file)) => recordings::load(&context.folder.join(file), &place.at("file"), parse)?,
                _ => return Err(place.at("pattern").fault("it takes either a `sequence` or a `file`")),
            })
        }
    })
}
