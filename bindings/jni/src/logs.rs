//! Passes `tracing` events on to Java, which queues them for its `System.Logger`.

use std::fmt::{Debug, Write};

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::bytes::encoded;
use crate::jvm::{Upcall, upcall};

const LEVELS: [Level; 5] = [Level::ERROR, Level::WARN, Level::INFO, Level::DEBUG, Level::TRACE];

struct ToJava;

impl<S: Subscriber> Layer<S> for ToJava {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut text = String::new();
        event.record(&mut |field: &Field, value: &dyn Debug| {
            _ = match field.name() {
                "message" => write!(text, " {value:?}"),
                name => write!(text, " {name}={value:?}"),
            };
        });
        let level = LEVELS.iter().take_while(|level| *level != event.metadata().level()).count();
        _ = upcall(Upcall::Log, level as u64, &encoded(text.trim_start()));
    }
}

/// Forwards Flecc's events up to the level at this position, and other crates' warnings.
pub fn forward(level: i32) {
    let level = usize::try_from(level).ok().and_then(|level| LEVELS.get(level)).unwrap_or(&Level::INFO);
    let filter = Targets::new().with_default(Level::WARN).with_target("flecc", *level);
    _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(ToJava).with(filter));
}
