//! Reading a plan, and making a scenario of it for each value of its sweep.

mod format;
mod recordings;
mod scenario;
mod workloads;

use std::io;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::Spanned;
use toml::de::{DeString, DeTable, DeValue, Deserializer};

use self::format::{Heading, Sweep};
pub(crate) use self::scenario::{Group, Scenario, Uplink};
use crate::error::{Error, Fault, Place};
use crate::{Data, Point, Report, repetitions};

/// A parsed plan in which each key and value knows where it was written.
type Document<'a> = Spanned<DeTable<'a>>;

/// A deployment, its workloads, and perhaps a setting to sweep. It has been checked.
#[derive(Debug)]
pub struct Plan {
    text: String,
    folder: PathBuf,
    heading: Heading,
    /// The runs of all its points together.
    runs: usize,
}

impl Plan {
    /// Reads a plan's file. The files that it names are looked for beside it.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let unreadable = |cause: io::Error| Error { line: None, message: format!("cannot read the plan: {cause}") };
        Self::parse(&recordings::read(path).map_err(unreadable)?, path.parent().unwrap_or(path))
    }

    /// Reads a plan's text. The files that it names are looked for in `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, Error> {
        let heading = deserialize(text, document_of(text)?)?;
        let mut plan = Self { text: text.into(), folder: folder.into(), heading, runs: 0 };
        if let Some(sweep) = &plan.heading.sweep {
            let document = document_of(text)?;
            check_sweep(sweep, document.get_ref()).map_err(|fault| locate(text, &document, fault))?;
        }
        let runs = (0..plan.points()).map(|point| plan.scenario(point).map(|scenario| scenario.repetitions));
        plan.runs = runs.sum::<Result<_, _>>()?;
        Ok(plan)
    }

    /// The items, as they are at the first point of the sweep.
    pub fn data(&self) -> Result<Data, Error> {
        self.scenario(0).map(|scenario| scenario.data)
    }

    /// Runs every repetition at every point. `progress` hears how many runs are done, and of how many.
    pub fn run(&self, mut progress: impl FnMut(usize, usize)) -> Result<Report, Error> {
        let (mut points, mut done) = (Vec::new(), 0);
        for point in 0..self.points() {
            let (scenario, document) = (self.scenario(point)?, self.document(point)?);
            let parts = repetitions::run(&scenario, || {
                done += 1;
                progress(done, self.runs);
            });
            let parts = parts.map_err(|fault| self.at_point(point, locate(&self.text, &document, fault)))?;
            let value = self.heading.sweep.as_ref().map(|sweep| sweep.values[point].clone());
            points.push(Point { value, seed: scenario.seed, repetitions: scenario.repetitions, parts });
        }
        let setting = self.heading.sweep.as_ref().map(|sweep| sweep.setting.clone());
        Ok(Report::new(self.heading.title.clone(), setting, points))
    }

    fn points(&self) -> usize {
        self.heading.sweep.as_ref().map_or(1, |sweep| sweep.values.len())
    }

    /// A scenario may be large, so each is made when it is needed.
    fn scenario(&self, point: usize) -> Result<Scenario, Error> {
        let document = self.document(point)?;
        let scenario = Scenario::new(&deserialize(&self.text, document.clone())?, &self.folder);
        scenario.map_err(|fault| self.at_point(point, locate(&self.text, &document, fault)))
    }

    /// The plan with a value of the sweep in the place of its setting. The value keeps its own line.
    fn document(&self, point: usize) -> Result<Document<'_>, Error> {
        let mut document = document_of(&self.text)?;
        let written = |key: &str| document.get_ref().get("sweep")?.get_ref().get(key);
        let value = written("values").and_then(|values| values.get_ref().get(point)).cloned();
        if let (Some(sweep), Some(setting), Some(value)) = (&self.heading.sweep, written("setting"), value) {
            let span = setting.span();
            let keys: Vec<_> = sweep.setting.split('.').map(|key| Spanned::new(span.clone(), key.into())).collect();
            if set(document.get_mut(), &keys, value).is_none() {
                let message = format!("sweep.setting: there is no setting `{}`", sweep.setting);
                return Err(Error::at(&self.text, Some(span.start), message));
            }
        }
        Ok(document)
    }

    fn at_point(&self, point: usize, error: Error) -> Error {
        let Some(Sweep { setting, values }) = &self.heading.sweep else { return error };
        Error { message: format!("{} (with {setting} = {})", error.message, values[point]), ..error }
    }
}

fn document_of(text: &str) -> Result<Document<'_>, Error> {
    DeTable::parse(text).map_err(|error| toml_error(text, &error))
}

fn deserialize<'a, T: Deserialize<'a>>(text: &str, document: Document<'a>) -> Result<T, Error> {
    T::deserialize(Deserializer::from(document)).map_err(|error| toml_error(text, &error))
}

fn toml_error(text: &str, error: &toml::de::Error) -> Error {
    Error::at(text, error.span().map(|span| span.start), error.message().trim().replace('\n', "; "))
}

/// Gives a fault the line of its setting or, if that is left out, of the table that lacks it.
fn locate(text: &str, document: &Document<'_>, Fault { place, message }: Fault) -> Error {
    let found = place.0.iter().scan(Some(document.get_ref()), |table, key| {
        let value = (*table)?.get(key.as_str())?;
        *table = value.get_ref().as_table();
        Some(value.span().start)
    });
    Error::at(text, found.last(), message)
}

/// Makes the tables on the way that are missing. `None` if something else stands where one should.
fn set<'a>(table: &mut DeTable<'a>, keys: &[Spanned<DeString<'a>>], value: Spanned<DeValue<'a>>) -> Option<()> {
    let (key, rest) = keys.split_first()?;
    if rest.is_empty() {
        table.insert(key.clone(), value);
        return Some(());
    }
    let empty = || Spanned::new(key.span(), DeValue::Table(DeTable::new()));
    match table.entry(key.clone()).or_insert_with(empty).get_mut() {
        DeValue::Table(inner) => set(inner, rest, value),
        _ => None,
    }
}

fn check_sweep(Sweep { setting, values }: &Sweep, plan: &DeTable<'_>) -> Result<(), Fault> {
    let place = Place::of("sweep");
    let has = |kind: &str, name: &str| plan.get(kind).is_some_and(|all| all.get_ref().get(name).is_some());
    match setting.split('.').collect::<Vec<_>>()[..] {
        _ if values.is_empty() => Err(place.at("values").fault("there must be at least one")),
        [first @ ("title" | "sweep"), ..] => Err(place.at("setting").fault(format!("`{first}` cannot be swept"))),
        [kind @ ("relays" | "clients"), name, ..] if !has(kind, name) => {
            Err(place.at("setting").fault(format!("the plan has no {kind} named `{name}`")))
        }
        _ => Ok(()),
    }
}
