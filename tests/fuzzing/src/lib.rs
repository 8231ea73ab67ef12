//! The bodies of the fuzz targets in `fuzz/`, kept here so that every build compiles and tests them.
//!
//! A target takes any bytes, panics if Flecc mishandles them, and returns how many messages or
//! sets it could read in them.

mod application;
mod frames;
mod seeds;
mod sets;
mod site;

use std::fs;
use std::path::Path;

pub use self::application::replies;
pub use self::sets::property_sets;
pub use self::site::requests;

/// Writes a target's seeds into its corpus, below the working directory. They are made anew for each
/// run, so they follow the messages as those change.
pub fn plant_seeds(target: &str) {
    let folder = Path::new("corpus").join(target);
    fs::create_dir_all(&folder).expect("cannot create the corpus");
    for (index, (_, seed)) in seeds::all().into_iter().filter(|(name, _)| *name == target).enumerate() {
        fs::write(folder.join(format!("seed-{index}")), seed).expect("cannot write a seed");
    }
}

#[cfg(test)]
mod tests;
