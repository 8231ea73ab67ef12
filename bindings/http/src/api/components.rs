//! Declaring a component, and reading its declaration.

use std::collections::BTreeMap;

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse, web};
use flecc_protocol::{ComponentSpec, ErrorKind, KeyType, Level, MergePolicy, Name, StaticConflict};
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
        let mut spec = ComponentSpec::new();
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
    // `define` would pass over an older declaration, but the answer says that this one is in force.
    if let Ok(current) = &current {
        spec.check(Some(current), &host.limits())?;
    }
    let (directory, declared) = (host.directory().clone(), declaration_json(&spec));
    let defined = blocking(move || directory.define(component, spec)).await;
    defined.map_err(|error| if error.kind() == ErrorKind::Closed { stopping() } else { error })?;
    Ok(HttpResponse::build(if is_new { StatusCode::CREATED } else { StatusCode::OK }).json(declared))
}
