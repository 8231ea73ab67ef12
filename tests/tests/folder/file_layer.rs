//! A file system that knows what has been synced, fed with the system calls of a real process.
//!
//! strace records the calls, so this sees lsm-tree's files as well as the log's. It promises no more than
//! POSIX does. A file's contents are durable once the file is synced, and its name once its folder is. In a
//! power cut, any unsynced change to a folder may be dropped, and so may any sector of an unsynced write.
//! The sectors that do arrive may arrive in any order.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::support::Image;

const SECTOR_BYTES: usize = 512;

/// Prints each successful call when it ends, on one line, with every path and buffer in hexadecimal.
pub const STRACE: [&str; 9] =
    ["-f", "-qq", "-z", "-y", "-xx", "-s1000000", "--signal=none", "-e", "trace=%file,write,pwrite64,fsync,fdatasync"];

#[derive(Clone, Debug)]
pub enum Call {
    Create {
        path: PathBuf,
        truncates: bool,
    },
    MakeFolder(PathBuf),
    /// Without an offset, at the file's end.
    Write(PathBuf, Option<usize>, Vec<u8>),
    Sync(PathBuf),
    Link(PathBuf, PathBuf),
    Rename(PathBuf, PathBuf),
    Remove(PathBuf),
    /// A write to the standard output.
    Print(String),
}

/// The calls that print, or that change or sync something under `root`.
pub fn parse(trace: &str, root: &Path) -> Vec<Call> {
    let bytes = |argument: &str| hex::decode(argument.split(['"', '<', '>']).nth(1)?.replace("\\x", "")).ok();
    let path = |argument: &str| Some(PathBuf::from(String::from_utf8(bytes(argument)?).ok()?));
    let call = |line: &str| {
        let (name, rest) = line.split_once(' ')?.1.trim_start().split_once('(')?;
        let arguments = Vec::from_iter(rest.rsplit_once(") ")?.0.split(", "));
        let inside = |path: PathBuf| path.strip_prefix(root).ok().map(Path::to_owned);
        let plain = |place: usize| inside(path(arguments[place])?);
        let relative =
            |place: usize| inside(path(arguments[place]).unwrap_or_default().join(path(arguments[place + 1])?));
        Some(match name {
            "write" if arguments[0].starts_with("1<") => Call::Print(String::from_utf8(bytes(arguments[1])?).ok()?),
            "write" => Call::Write(plain(0)?, None, bytes(arguments[1])?),
            "pwrite64" => Call::Write(plain(0)?, arguments[3].parse().ok(), bytes(arguments[1])?),
            "fsync" | "fdatasync" => Call::Sync(plain(0)?),
            "openat" if arguments[2].contains("O_CREAT") => {
                Call::Create { path: relative(0)?, truncates: arguments[2].contains("O_TRUNC") }
            }
            "mkdir" => Call::MakeFolder(plain(0)?),
            "mkdirat" => Call::MakeFolder(relative(0)?),
            "linkat" => Call::Link(relative(0)?, relative(2)?),
            "rename" => Call::Rename(plain(0)?, plain(1)?),
            "renameat" | "renameat2" => Call::Rename(relative(0)?, relative(2)?),
            "unlink" | "rmdir" => Call::Remove(plain(0)?),
            "unlinkat" => Call::Remove(relative(0)?),
            _ => return None,
        })
    };
    trace.lines().filter_map(call).collect()
}

type Entries = BTreeMap<PathBuf, usize>;

/// Names that are set or removed in one step.
type Renaming = Vec<(PathBuf, Option<usize>)>;

#[derive(Clone)]
enum Change {
    Truncate,
    Sector(usize, Vec<u8>),
}

/// What the process sees, what is durable, and the changes between the two.
#[derive(Clone)]
enum Node {
    File { live: Vec<u8>, durable: Vec<u8>, unsynced: Vec<Change> },
    Folder { live: Entries, durable: Entries, unsynced: Vec<Renaming> },
}

impl Node {
    fn new(contents: Option<Vec<u8>>) -> Self {
        match contents {
            Some(live) => Self::File { durable: live.clone(), live, unsynced: Vec::new() },
            None => Self::Folder { live: Entries::new(), durable: Entries::new(), unsynced: Vec::new() },
        }
    }

    fn sync(&mut self) {
        match self {
            Self::File { live, durable, unsynced } => (*durable, *unsynced) = (live.clone(), Vec::new()),
            Self::Folder { live, durable, unsynced } => (*durable, *unsynced) = (live.clone(), Vec::new()),
        }
    }
}

fn change_file(bytes: &mut Vec<u8>, change: &Change) {
    match change {
        Change::Truncate => bytes.clear(),
        Change::Sector(offset, written) => {
            bytes.resize(bytes.len().max(offset + written.len()), 0);
            bytes[*offset..][..written.len()].copy_from_slice(written);
        }
    }
}

fn change_folder(entries: &mut Entries, renaming: &Renaming) {
    for (name, node) in renaming {
        match node {
            Some(node) => entries.insert(name.clone(), *node),
            None => entries.remove(name),
        };
    }
}

/// The first node is the root.
#[derive(Clone)]
pub struct FileLayer(Vec<Node>);

impl FileLayer {
    /// Starts with all of `image` durable.
    pub fn new(image: &Image) -> Self {
        let mut layer = Self(vec![Node::new(None)]);
        image.iter().for_each(|(path, contents)| layer.add(path, contents.clone()));
        layer.0.iter_mut().for_each(Node::sync);
        layer
    }

    pub fn apply(&mut self, call: &Call) {
        match call {
            Call::Create { path, .. } if self.find(path).is_none() => self.add(path, Some(Vec::new())),
            Call::Create { path, truncates: true } => self.change(path, Change::Truncate),
            Call::Create { .. } | Call::Print(_) => {}
            Call::MakeFolder(path) => self.add(path, None),
            Call::Write(path, offset, bytes) => {
                let Node::File { live, .. } = &self.0[self.find(path).unwrap()] else { panic!("{path:?} is a folder") };
                let (mut offset, mut rest) = (offset.unwrap_or(live.len()), &bytes[..]);
                while let Some(sector) = rest.split_off(..rest.len().min(SECTOR_BYTES - offset % SECTOR_BYTES))
                    && !sector.is_empty()
                {
                    self.change(path, Change::Sector(offset, sector.into()));
                    offset += sector.len();
                }
            }
            Call::Sync(path) => {
                let node = self.find(path).unwrap();
                self.0[node].sync();
            }
            Call::Link(from, to) => self.rename(&[(to, self.find(from))]),
            Call::Rename(from, to) => self.rename(&[(to, self.find(from)), (from, None)]),
            Call::Remove(path) => self.rename(&[(path, None)]),
        }
    }

    /// What a process sees, even after another has been killed.
    pub fn live(&self) -> Image {
        self.image(&mut None)
    }

    /// One of the things that a power cut might leave.
    pub fn after_power_cut(&self, random: &mut Rng) -> Image {
        self.image(&mut Some((random.choice([0.0, 0.2, 0.5, 0.9, 1.0]).unwrap(), random)))
    }

    /// `cut` has the chance with which an unsynced change survives.
    fn image(&self, cut: &mut Option<(f64, &mut Rng)>) -> Image {
        let (mut image, mut nodes) = (Image::new(), vec![(PathBuf::new(), 0)]);
        while let Some((path, node)) = nodes.pop() {
            let (contents, entries) = match (&self.0[node], &mut *cut) {
                (Node::File { live, .. }, None) => (Some(live.clone()), Entries::new()),
                (Node::Folder { live, .. }, None) => (None, live.clone()),
                (Node::File { durable, unsynced, .. }, Some((chance, random))) => {
                    let mut kept = Vec::from_iter(unsynced.iter().filter(|_| random.f64() < *chance));
                    random.shuffle(&mut kept);
                    let mut bytes = durable.clone();
                    kept.into_iter().for_each(|change| change_file(&mut bytes, change));
                    (Some(bytes), Entries::new())
                }
                (Node::Folder { durable, unsynced, .. }, Some((chance, random))) => {
                    let (kept, mut entries) = (unsynced.iter().filter(|_| random.f64() < *chance), durable.clone());
                    kept.for_each(|renaming| change_folder(&mut entries, renaming));
                    (None, entries)
                }
            };
            nodes.extend(entries.into_iter().map(|(name, node)| (path.join(name), node)));
            image.extend((node != 0).then_some((path, contents)));
        }
        image
    }

    fn find(&self, path: &Path) -> Option<usize> {
        path.iter().try_fold(0, |node, name| match &self.0[node] {
            Node::Folder { live, .. } => live.get(Path::new(name)).copied(),
            Node::File { .. } => None,
        })
    }

    fn add(&mut self, path: &PathBuf, contents: Option<Vec<u8>>) {
        self.0.push(Node::new(contents));
        self.rename(&[(path, Some(self.0.len() - 1))]);
    }

    fn change(&mut self, path: &Path, change: Change) {
        let node = self.find(path).unwrap();
        let Node::File { live, unsynced, .. } = &mut self.0[node] else { panic!("{path:?} is a folder") };
        change_file(live, &change);
        unsynced.push(change);
    }

    fn rename(&mut self, names: &[(&PathBuf, Option<usize>)]) {
        let parent = names[0].0.parent().unwrap();
        let renaming =
            Vec::from_iter(names.iter().map(|(path, node)| (path.strip_prefix(parent).unwrap().into(), *node)));
        let node = self.find(parent).unwrap();
        let Node::Folder { live, unsynced, .. } = &mut self.0[node] else { panic!("{parent:?} is a file") };
        change_folder(live, &renaming);
        unsynced.push(renaming);
    }
}
