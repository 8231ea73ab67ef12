//! Declaring a component, and reading its declaration.

use std::collections::BTreeMap;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, web};
use flecc_protocol::{
    ComponentSpec, Declarer, Error, ErrorKind, KeyType, Level, Limits, MergePolicy, Name, StaticConflict,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::{self, Object, invalid};
use super::host::stopping;
use super::openapi::{ComponentPath, StaticEntrySchema};
use super::{Host, Reply};
use crate::auth::Caller;
use crate::blocking::blocking;
use crate::problem::Problem;

/// A component's properties, its operations, its links and its static map.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"properties": {"flights": {"key": "integer", "merge": "reject"}}}))]
pub(super) struct Declaration {
    /// Numbers this version of the declaration. One with a lower revision, or with none, cannot replace it.
    #[schema(maximum = 9_007_199_254_740_991_u64)]
    revision: Option<u64>,
    #[schema(value_type = BTreeMap<String, Property>)]
    properties: BTreeMap<Name, Object<Property>>,
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, Operation>)]
    operations: BTreeMap<Name, Object<Operation>>,
    #[serde(default)]
    #[schema(value_type = Vec<Link>)]
    links: Vec<Object<Link>>,
    #[serde(default)]
    #[schema(value_type = Vec<StaticEntrySchema>)]
    static_conflicts: Vec<(Name, Name, i8)>,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Property {
    key: KeyTypeJson,
    /// The default is `reject`.
    merge: Option<Merge>,
}

/// Rhai scripts over `args`, and either `item` and `key` or `items`.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"guard": "item.free >= args.seats", "effect": "item.free -= args.seats; item.free"}))]
pub(super) struct Operation {
    /// If it is false or throws, the call is declined.
    #[serde(skip_serializing_if = "Option::is_none")]
    guard: Option<String>,
    /// It changes the items, and its value is the call's result.
    effect: String,
}

/// A field whose value is the key of another item, or an array of such keys. Views can prefetch along it.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"property": "flights", "field": "onward", "target": "flights"}))]
pub(super) struct Link {
    /// The property whose values have the field.
    property: String,
    /// The field's name. Dots lead into nested objects, and through arrays of them.
    field: String,
    /// The property that the keys belong to.
    target: String,
}

#[derive(Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = KeyType)]
pub(super) enum KeyTypeJson {
    Integer,
    String,
}

/// How the store combines a change with an item's current value.
#[derive(Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(super) enum Merge {
    Reject,
    Replace,
    Fields,
    Script(String),
}

impl Declaration {
    fn into_spec(self) -> Result<ComponentSpec, Problem> {
        let mut spec = ComponentSpec::new().revision(self.revision.unwrap_or(0));
        for (name, Object(Property { key, merge })) in self.properties {
            let key_type = match key {
                KeyTypeJson::Integer => KeyType::Integer,
                KeyTypeJson::String => KeyType::String,
            };
            let policy = match merge {
                None | Some(Merge::Reject) => MergePolicy::Reject,
                Some(Merge::Replace) => MergePolicy::Replace,
                Some(Merge::Fields) => MergePolicy::Fields,
                Some(Merge::Script(source)) => MergePolicy::Script(source),
            };
            spec = spec.property_with_merge(name, key_type, policy);
        }
        for (name, Object(Operation { guard, effect })) in self.operations {
            spec = spec.operation_with_optional_guard(name, guard, effect);
        }
        for Object(Link { property, field, target }) in self.links {
            spec = spec.link(property, field, target);
        }
        let mut given = BTreeMap::new();
        for (index, (a, b, number)) in self.static_conflicts.into_iter().enumerate() {
            let refuse = |cause: String| invalid(format!("static_conflicts[{index}]: {cause}"));
            let entries = [StaticConflict::Always, StaticConflict::Never, StaticConflict::ByProperties];
            let entry = entries.into_iter().find(|entry| entry.number() == number);
            let entry = entry.ok_or_else(|| refuse(format!("an entry is 1, 0 or -1, not {number}")))?;
            if given
                .insert((a.clone().min(b.clone()), a.clone().max(b.clone())), entry)
                .is_some_and(|earlier| earlier != entry)
            {
                return Err(refuse(format!("the map is symmetric, and has another entry for {a:?} and {b:?}")));
            }
            spec = spec.static_conflict(a, b, entry);
        }
        Ok(spec)
    }
}

fn declaration_json(spec: &ComponentSpec) -> serde_json::Value {
    let properties = spec.properties().map(|(name, property)| {
        let key = if property.key_type == KeyType::Integer { KeyTypeJson::Integer } else { KeyTypeJson::String };
        let merge = match &property.merge {
            MergePolicy::Replace => Merge::Replace,
            MergePolicy::Fields => Merge::Fields,
            MergePolicy::Script(source) => Merge::Script(source.clone()),
            _ => Merge::Reject,
        };
        (name, Property { key, merge: Some(merge) })
    });
    let static_conflicts: Vec<_> = spec.static_conflicts().map(|(a, b, entry)| (a, b, entry.number())).collect();
    let mut declaration =
        serde_json::json!({"properties": properties.collect::<BTreeMap<_, _>>(), "static_conflicts": static_conflicts});
    for (name, own) in spec.operations() {
        let operation = Operation { guard: own.guard.clone(), effect: own.effect.clone() };
        declaration["operations"][name.as_str()] = serde_json::json!(operation);
    }
    let links =
        spec.links().map(|own| serde_json::json!({"property": own.property, "field": own.field, "target": own.target}));
    if spec.links().next().is_some() {
        declaration["links"] = links.collect();
    }
    if let Some(revision) = spec.revision_number() {
        declaration["revision"] = revision.into();
    }
    declaration
}

/// Read a component's declaration
#[utoipa::path(get, path = "/v1/components/{component}", tag = "components", params(ComponentPath),
    responses((status = 200, description = "The declaration.", body = Declaration)))]
pub(super) async fn get_component(host: web::Data<Host>, caller: Caller, path: web::Path<ComponentPath>) -> Reply {
    caller.require(&path.component, Level::Read)?;
    let spec = host.inspect(&path.component, |machine| machine.spec().clone()).await?;
    Ok(HttpResponse::Ok().json(declaration_json(&spec)))
}

/// Create a component, or change its declaration
///
/// It is durable and safe to repeat. A property can be added, but neither removed nor given another
/// type of key. Operations and links are replaced: one that is left out is removed.
///
/// Once the declaration has a `revision`, only a higher revision changes or removes a part of it. A request with a
/// lower revision, or with none, changes nothing. The answer is always the declaration in force.
#[utoipa::path(put, path = "/v1/components/{component}", tag = "components", params(ComponentPath),
    request_body = Declaration,
    responses(
        (status = 200, description = "It was there already.", body = Declaration),
        (status = 201, description = "It is new.", body = Declaration)))]
pub(super) async fn put_component(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<ComponentPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let ComponentPath { component } = path.into_inner();
    caller.require(&component, Level::Admin)?;
    let spec = body::json::<Declaration>(&host, &request, payload).await?.into_spec()?;
    let _place = host.waiting_places.take()?;
    let _turn = host.declaring.lock().await;
    // Another node may have just created it.
    if let Some(cluster) = host.directory().cluster().filter(|cluster| cluster.check_ready().is_ok()) {
        cluster.refresh().await;
    }
    let current = host.inspect(&component, |machine| machine.spec().clone()).await;
    let is_new = current.as_ref().is_err_and(|error| error.kind() == ErrorKind::UnknownComponent);
    let expected = match &current {
        Ok(current) => outcome_of_put(&spec, current, &host.limits())?,
        Err(_) => spec.clone(),
    };
    let (directory, name) = (host.directory().clone(), component.clone());
    let defined = blocking(move || directory.define(name, spec)).await;
    defined.map_err(|error| if error.kind() == ErrorKind::Closed { stopping() } else { error })?;
    let declared = declaration_json(&read_back(&host, &component).await.unwrap_or(expected));
    Ok(HttpResponse::build(if is_new { StatusCode::CREATED } else { StatusCode::OK }).json(declared))
}

/// What a `PUT` leaves in force. It is the whole declaration, so it is refused where `define` would keep what it leaves
/// out. An older revision passes, since an older application must be able to start.
fn outcome_of_put(spec: &ComponentSpec, current: &ComponentSpec, limits: &Limits) -> Result<ComponentSpec, Error> {
    if spec.revision_number() < current.revision_number() {
        return Ok(current.clone());
    }
    spec.check(Some(current), limits)?;
    if spec.update(current, Declarer::Application)?.spec != *spec {
        return Err(current.needs_higher_revision("leaving out a part of it"));
    }
    Ok(spec.clone())
}

/// The declaration in force just after a `define`, which may have raced with another. A node knows it even if another
/// node owns the component.
async fn read_back(host: &Host, component: &Name) -> Option<ComponentSpec> {
    match host.directory().cluster() {
        Some(cluster) => cluster.specs().remove(component),
        None => host.inspect(component, |machine| machine.spec().clone()).await.ok(),
    }
}
