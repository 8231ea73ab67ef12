//! The OpenAPI document, generated from the handlers and their types.

use std::borrow::Cow;
use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header::ContentType;
use flecc_protocol::Name;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{IntoParams, OpenApi, PartialSchema, ToSchema};

use super::groups::IDEMPOTENCY_KEY;
use super::{calls, components, conflicts, events, groups, items, pulls, sections, views};
use crate::problem::{PROBLEM_JSON, ProblemJson};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct ComponentPath {
    #[param(value_type = String, example = "airline", min_length = 1)]
    pub component: Name,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct IdPath {
    /// It works only with the token that made it.
    #[param(min_length = 1)]
    pub id: String,
}

/// Schemas for the types whose JSON is not derived. Each type here stands in for one of them.
macro_rules! spelt_out {
    ($($marker:ident as $name:literal = $schema:expr;)*) => {
        $(
            pub(crate) struct $marker;

            impl PartialSchema for $marker {
                fn schema() -> RefOr<Schema> {
                    Schema::default().into()
                }
            }

            impl ToSchema for $marker {
                fn name() -> Cow<'static, str> {
                    $name.into()
                }
            }
        )*

        fn spelt_out_schemas() -> Vec<(Cow<'static, str>, Json)> {
            vec![$(($marker::name(), $schema)),*]
        }
    };
}

fn reference(name: &str) -> Json {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

spelt_out! {
    AnyValue as "Value" = json!({"description": "Any JSON. No number is rounded."});
    KeySchema as "Key" = json!({
        "oneOf": [{"type": "integer", "format": "int64"}, {"type": "string"}],
        "description": "Of the type that its property declares.",
    });
    DomainSchema as "Domain" = {
        let key = json!({"anyOf": [reference("Key"), {"type": "null"}]});
        let values = json!({"type": ["array", "null"], "items": reference("Key")});
        json!({
            "anyOf": [
                {"type": "string", "enum": ["all"]},
                {"type": "object", "properties": {"min": key, "max": key, "below": key, "values": values}, "additionalProperties": false},
                {"type": "array", "items": reference("Domain")},
            ],
            "description": "Every key; those from `min` to `max`, or to just `below` a key; the `values` listed; or a union.",
        })
    };
    PropertySetSchema as "PropertySet" = json!({
        "type": "object",
        "additionalProperties": reference("Domain"),
        "examples": [{"flights": {"min": 1, "max": 99}}],
    });
    VariablesSchema as "Variables" = json!({
        "type": "object",
        "additionalProperties": {"type": ["boolean", "number", "string", "null"]},
        "description": "What triggers may use. `null` removes one. `pending` reports the client's unpushed write sections.",
    });
    StaticEntrySchema as "StaticEntry" = json!({
        "type": "array",
        "prefixItems": [{"type": "string"}, {"type": "string"}, {"type": "integer", "enum": [1, 0, -1]}],
        "minItems": 3,
        "maxItems": 3,
        "description": "Two view names, and whether such views conflict: always (1), never (0) or by properties (-1).",
    });
}

#[derive(OpenApi)]
#[openapi(
    info(title = "Flecc", description = "Strong and weak views of a component's items, over HTTP."),
    paths(
        components::get_component,
        components::put_component,
        conflicts::get_conflicts,
        items::get_item,
        items::put_item,
        items::delete_item,
        calls::call,
        calls::call_as_view,
        views::open_view,
        views::get_view,
        views::change_view,
        views::close_view,
        pulls::pull,
        groups::push,
        events::listen,
        sections::open_section,
        groups::commit,
        sections::renew_section,
        sections::abandon_section,
    ),
    components(schemas(ProblemJson))
)]
struct Specification;

/// What any route may answer.
const COMMON_PROBLEMS: [(&str, &str); 7] = [
    ("400", "The request is malformed. `detail` names the field."),
    ("401", "The token is missing or unknown."),
    ("403", "The token lacks the right, or the host or origin is not allowed."),
    ("404", "There is no such component, item, operation, view or section."),
    ("413", "Something is past a limit on size or depth."),
    ("429", "The server has too many connections, views, sections or waiting requests."),
    (
        "503",
        "The directory is stopping, has failed or is out of reach, or the component is between nodes. With `outcome_unknown`, a write may be committed.",
    ),
];

fn header_parameter(name: &str, description: &str) -> Json {
    json!({"name": name, "in": "header", "required": false, "description": description, "schema": {"type": "string"}})
}

/// Adds what operations share: problem documents, and the headers of their kind.
fn complete_operation(operation: &mut Json) {
    for (status, description) in COMMON_PROBLEMS {
        operation["responses"][status] = json!({"description": description});
    }
    let responses = operation["responses"].as_object_mut().into_iter().flatten();
    for (_, response) in responses.filter(|(status, _)| status.as_str() >= "400") {
        response["content"] = json!({PROBLEM_JSON: {"schema": reference("Problem")}});
    }
    let headers = if operation["tags"][0] == "items" {
        vec![
            header_parameter("If-Match", "Go on only if the item has one of these ETags, or with `*` exists."),
            header_parameter("If-None-Match", "Go on only if it has none of these ETags, or with `*` does not exist."),
        ]
    } else if operation["responses"].get("422").is_some() {
        vec![header_parameter(
            IDEMPOTENCY_KEY,
            "A repeat with this key and the same changes or call gets the first outcome.",
        )]
    } else {
        Vec::new()
    };
    if let Some(own) = operation.get_mut("parameters").and_then(Json::as_array_mut) {
        own.extend(headers);
    }
}

/// Says that the id which `maker` answers with is that of each operation whose path starts with `prefix`.
fn link(document: &mut Json, maker: &str, prefix: &str) {
    let paths = document["paths"].as_object().into_iter().flatten().filter(|(path, _)| path.starts_with(prefix));
    let operations = paths.filter_map(|(_, path)| path.as_object()).flat_map(|path| path.values());
    let links = operations
        .filter_map(|operation| operation["operationId"].as_str())
        .map(|name| (name.to_owned(), json!({"operationId": name, "parameters": {"id": "$response.body#/id"}})));
    document["paths"][maker]["post"]["responses"]["201"]["links"] = Json::Object(links.collect());
}

/// The derived schemas call every 64-bit integer signed.
fn mark_unsigned(schema: &mut Json) {
    if schema["format"] == "int64" && schema["minimum"].as_f64().is_some_and(|least| least >= 0.0) {
        schema["format"] = "uint64".into();
    }
    match schema {
        Json::Object(fields) => fields.values_mut().for_each(mark_unsigned),
        Json::Array(elements) => elements.iter_mut().for_each(mark_unsigned),
        _ => {}
    }
}

fn document() -> Json {
    let mut document = json!(Specification::openapi().merge_from(crate::admin::Specification::openapi()));
    mark_unsigned(&mut document);
    for (name, schema) in spelt_out_schemas() {
        document["components"]["schemas"][name.as_ref()] = schema;
    }
    document["components"]["securitySchemes"] = json!({"token": {"type": "http", "scheme": "bearer"}});
    // A server without tokens asks for none.
    document["security"] = json!([{"token": []}, {}]);
    let paths = document["paths"].as_object_mut().into_iter().flat_map(|paths| paths.values_mut());
    paths.filter_map(Json::as_object_mut).flat_map(|path| path.values_mut()).for_each(complete_operation);
    link(&mut document, "/v1/components/{component}/views", "/v1/views/");
    link(&mut document, "/v1/views/{id}/sections", "/v1/sections/");
    document
}

pub(super) async fn get_specification() -> HttpResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| format!("{:#}", document()));
    HttpResponse::Ok().content_type(ContentType::json()).body(TEXT.as_str())
}
