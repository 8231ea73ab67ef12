//! An API as lines of text, each of which a program can rely on.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use rustdoc_types::{Attribute, Crate, FORMAT_VERSION, Id, Impl, Item, ItemEnum, Module, StructKind, VariantKind};

use crate::Result;

/// Traits whose implementations are not API: those that docs/guarantees.md names, and the compiler's unstable ones.
const IGNORED_TRAITS: [&str; 7] =
    ["Encode", "Decode", "CborLen", "Connector", "Freeze", "UnsafeUnpin", "StructuralPartialEq"];

/// Where an item is defined: its crate, its modules and its name.
type ItemPath = Vec<String>;

pub struct Listing(BTreeSet<String>);

impl Listing {
    /// Lists `crates`, and the items that they re-export from other crates. `folder` has the JSON of all of those.
    pub fn read(folder: &Path, crates: &[String]) -> Result<Self> {
        let mut lines = BTreeSet::new();
        let mut reexported: BTreeMap<String, BTreeSet<ItemPath>> = BTreeMap::new();
        for name in crates {
            let documented = Documented::read(folder, name, None)?;
            lines.extend(documented.lines());
            for path in documented.reexports().filter(|path| !crates.contains(&path[0])) {
                reexported.entry(path[0].clone()).or_default().insert(path.clone());
            }
        }
        for (source, paths) in reexported {
            lines.extend(Documented::read(folder, &source, Some(&paths))?.lines());
        }
        Ok(Self(lines))
    }

    pub fn line_count(&self) -> usize {
        self.0.len()
    }

    pub fn lines_missing_from<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a str> {
        self.0.difference(&other.0).map(String::as_str)
    }
}

/// One crate, as rustdoc describes it.
struct Documented {
    json: Crate,
    /// What is not hidden.
    api: public_api::PublicApi,
}

impl Documented {
    /// With `only`, the crate is taken to offer those items and nothing else, wherever in it they are defined.
    fn read(folder: &Path, name: &str, only: Option<&BTreeSet<ItemPath>>) -> Result<Self> {
        let path = folder.join(format!("{name}.json"));
        let text = fs::read_to_string(&path).map_err(|cause| format!("cannot read {}: {cause}", path.display()))?;
        let json: Crate = serde_json::from_str(&text).map_err(|cause| {
            format!(
                "cannot parse {}: {cause}. This tool knows rustdoc's JSON up to format {FORMAT_VERSION}. \
                 For a newer Rust, update public-api and rustdoc-types in tests/api/Cargo.toml.",
                path.display()
            )
        })?;
        // rustdoc can leave hidden items out itself, but then also drops a visible re-export from a hidden module.
        let (mut visible, path) = (json.clone(), path.with_extension("visible.json"));
        visible.index.retain(|_, item| !item.attrs.contains(&Attribute::Other("#[doc(hidden)]".into())));
        if let Some(wanted) = only {
            let find = |path: &ItemPath| {
                let found = json.paths.iter().find(|(_, summary)| summary.path == *path);
                found.map(|(id, _)| *id).ok_or_else(|| format!("{} is re-exported, but not found", path.join("::")))
            };
            let items = wanted.iter().map(|path| Ok(find(path)?)).collect::<Result<_>>()?;
            let root = visible.index.get_mut(&json.root).ok_or("the crate is hidden")?;
            root.inner = ItemEnum::Module(Module { is_crate: true, items, is_stripped: false });
        }
        fs::write(&path, serde_json::to_string(&visible)?)?;
        let api = public_api::Builder::from_rustdoc_json(path).omit_blanket_impls(true).build()?;
        Ok(Self { json, api })
    }

    /// The items that are re-exported from other crates.
    fn reexports(&self) -> impl Iterator<Item = &ItemPath> {
        self.api.items().filter_map(|public| {
            let ItemEnum::Use(export) = &self.json.index[&public.id()].inner else { return None };
            Some(&self.json.paths.get(export.id.as_ref()?)?.path)
        })
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for public in self.api.items() {
            let item = &self.json.index[&public.id()];
            let parent = public.parent_id().map(|id| &self.json.index[&id]);
            if !is_ignored(item) && !parent.is_some_and(is_ignored) {
                let line = self.without_foreign_modules(&public.to_string());
                lines.extend(self.promises(item).into_iter().map(|promise| format!("{line} {promise}")));
                lines.push(line);
            }
        }
        lines
    }

    /// What programs can rely on besides an item's signature, and what an addition to the item would break.
    fn promises(&self, item: &Item) -> Vec<String> {
        let is_exhaustive = !item.attrs.contains(&Attribute::NonExhaustive);
        let fields = |ids| format!("has only the fields {:?}", self.names(ids));
        match &item.inner {
            ItemEnum::Struct(own) if is_exhaustive => match &own.kind {
                StructKind::Plain { fields: ids, has_stripped_fields: false } => vec![fields(ids)],
                StructKind::Unit => vec!["has no fields".into()],
                // The signature of a tuple struct has all its fields.
                _ => Vec::new(),
            },
            ItemEnum::Variant(own) if is_exhaustive => match &own.kind {
                VariantKind::Struct { fields: ids, has_stripped_fields: false } => vec![fields(ids)],
                VariantKind::Plain => vec!["has no fields".into()],
                _ => Vec::new(),
            },
            ItemEnum::Enum(own) if is_exhaustive && !own.has_stripped_variants => {
                vec![format!("has only the variants {:?}", self.names(&own.variants))]
            }
            ItemEnum::Trait(own) => {
                let required: Vec<Id> = own.items.iter().copied().filter(|id| self.is_required(id)).collect();
                let mut promises = vec![format!("requires only {:?}", self.names(&required))];
                promises.extend(own.is_dyn_compatible.then(|| "is dyn compatible".into()));
                promises
            }
            _ => Vec::new(),
        }
    }

    /// rustdoc names another crate's type by the module that defines it, which may be private and may change. This
    /// shortens such a name as `flecc_protocol::spec::Link` to `flecc_protocol::Link`.
    fn without_foreign_modules(&self, line: &str) -> String {
        let own_crate = self.json.index[&self.json.root].name.as_deref();
        let shorten = |word: &str| match (word.split_once("::"), word.find(char::is_uppercase)) {
            (Some((name, _)), Some(type_at)) if name.starts_with("flecc") && Some(name) != own_crate => {
                format!("{name}::{}", &word[type_at..])
            }
            _ => word.into(),
        };
        let ends_path = |character: char| !character.is_alphanumeric() && !"_:".contains(character);
        line.split_inclusive(ends_path).map(shorten).collect()
    }

    fn names(&self, ids: &[Id]) -> BTreeSet<&str> {
        ids.iter().filter_map(|id| self.json.index.get(id)?.name.as_deref()).collect()
    }

    /// Whether every implementation of a trait must define this member.
    fn is_required(&self, id: &Id) -> bool {
        self.json.index.get(id).is_some_and(|member| match &member.inner {
            ItemEnum::Function(function) => !function.has_body,
            ItemEnum::AssocConst { value, .. } => value.is_none(),
            ItemEnum::AssocType { type_, .. } => type_.is_none(),
            _ => false,
        })
    }
}

/// A line such as `impl !Sync for T` is ignored too, since no program breaks when `T` becomes `Sync`.
fn is_ignored(item: &Item) -> bool {
    let ItemEnum::Impl(Impl { trait_: Some(implemented), is_negative, .. }) = &item.inner else { return false };
    *is_negative || implemented.path.rsplit("::").next().is_some_and(|name| IGNORED_TRAITS.contains(&name))
}
