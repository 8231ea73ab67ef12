//! Calls of a component's operations, each run once under an `Idempotency-Key`.

use actix_web::{HttpRequest, HttpResponse, web};
use flecc::driver::Refusal;
use flecc::machine::Returned;
use flecc_directory::Principal;
use flecc_protocol::message::ClientId;
use flecc_protocol::{Error, ErrorKind, Invocation, Level, Name, PropertySet, Schema, Value};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::{IntoParams, ToSchema};

use super::body::{self, blame};
use super::groups::{idempotency_key, refusal_problem};
use super::openapi::{AnyValue, PropertySetSchema};
use super::shapes::{ItemJson, items_json};
use super::shared_view::SHARED_VIEW_NAME;
use super::{Host, Reply};
use crate::auth::Caller;
use crate::problem::Problem;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct OnComponent {
    #[param(value_type = String, example = "airline", min_length = 1)]
    component: Name,
    #[param(value_type = String, example = "reserve", min_length = 1)]
    operation: Name,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct OnView {
    /// It works only with the token that made it.
    #[param(min_length = 1)]
    id: String,
    #[param(value_type = String, example = "reserve", min_length = 1)]
    operation: Name,
}

/// What an operation is called with.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Call, example = json!({"scope": {"flights": {"values": [7]}}, "arguments": {"seats": 2}}))]
pub(super) struct CallJson {
    /// The items that the operation may read and write.
    #[schema(value_type = PropertySetSchema)]
    scope: PropertySet,
    /// What its scripts see as `args`. The default is `null`.
    #[schema(value_type = AnyValue, required = false)]
    arguments: Option<Box<RawValue>>,
}

/// What a call gave back.
#[derive(Serialize, ToSchema)]
#[schema(as = Returned)]
pub(super) struct ReturnedJson {
    /// The value of the operation's effect.
    #[schema(value_type = AnyValue)]
    result: Box<RawValue>,
    /// The items that it changed.
    items: Vec<ItemJson>,
}

impl CallJson {
    /// The call, if the caller may make it, and the name of its idempotency key.
    async fn permitted(
        self,
        host: &Host,
        caller: &Caller,
        request: &HttpRequest,
        (component, operation): (&Name, &Name),
        schema: &Schema,
    ) -> Result<(Invocation, Option<ClientId>), Problem> {
        let Self { scope, arguments } = self;
        schema.check_set(&scope).map_err(|error| blame("scope", &error))?;
        let rights = caller.rights(component)?;
        rights.check_set(Level::Write, &scope)?;
        // Whether the token's set fits the component. The directory itself holds a view to the static map.
        host.permit(rights, component, &SHARED_VIEW_NAME.into(), Default::default()).await?;
        let arguments = Value::parse(arguments.as_deref().map_or("null", RawValue::get))?;
        let invocation = Invocation::new(operation.clone(), scope, arguments);
        let key = idempotency_key(request)?.map(|key| caller.key_name(key));
        Ok((invocation, key))
    }
}

fn respond(outcome: Result<Returned, Error>) -> Reply {
    let Returned { result, items } =
        outcome.map_err(|error| refusal_problem(Refusal { error, current: Vec::new() }))?;
    Ok(HttpResponse::Ok().json(ReturnedJson { result: result.to_line()?, items: items_json(items) }))
}

/// Call an operation
///
/// It needs no view. It waits for any strong holder of its scope, and then runs at the directory.
#[utoipa::path(post, path = "/v1/components/{component}/operations/{operation}", tag = "operations",
    params(OnComponent), request_body = CallJson,
    responses(
        (status = 200, description = "It is durable.", body = ReturnedJson),
        (status = 409, description = "Nothing has changed: it is `declined`, or a script or a merge has failed it."),
        (status = 422, description = "The key has been used for something else.")))]
pub(super) async fn call(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<OnComponent>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let OnComponent { component, operation } = &*path;
    caller.require(component, Level::Write)?;
    let call: CallJson = body::json(&host, &request, payload).await?;
    let view = host.shared_view(component, call.scope.iter().map(|(name, _)| name.as_str())).await?;
    let _place = host.waiting_places.take()?;
    let (invocation, key) = call.permitted(&host, &caller, &request, (component, operation), &view.schema()).await?;
    respond(match view.raw.call_for_http(invocation.clone(), key, host.deadline()).await {
        // A restore has taken away a property that the view covered.
        Err(error) if matches!(error.kind(), ErrorKind::UnknownProperty | ErrorKind::WrongKeyType) => {
            host.refresh_shared_view(component).await?.raw.call_for_http(invocation, key, host.deadline()).await
        }
        outcome => outcome,
    })
}

/// Call an operation as a view
///
/// The scope lies within the view's properties, and the static map goes by the view's name. Push
/// first what is pending in the scope, and merge `items` afterwards.
#[utoipa::path(post, path = "/v1/views/{id}/operations/{operation}", tag = "operations",
    params(OnView), request_body = CallJson,
    responses(
        (status = 200, description = "It is durable.", body = ReturnedJson),
        (status = 409, description = "Nothing has changed: it is `declined`, or a script or a merge has failed it."),
        (status = 422, description = "The key has been used for something else.")))]
pub(super) async fn call_as_view(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<OnView>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let call: CallJson = body::json(&host, &request, payload).await?;
    let _place = host.waiting_places.take()?;
    let names = (&view.component, &path.operation);
    let (invocation, key) = call.permitted(&host, &caller, &request, names, &view.raw.schema()).await?;
    respond(view.raw.call_for_http(invocation, key, host.deadline()).await)
}
