//! Opening, reading, changing and closing a hosted view.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, rt, web};
use flecc::machine::{Config, Proxy, Update};
use flecc_protocol::message::{Mode, Standing};
use flecc_protocol::{ComponentSpec, Error, ErrorKind, Level, Name, PropertySet, Rights, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::body::{self, Object, blame, invalid};
use super::host::{HostedView, stopping, unknown_view};
use super::ids::{self, Kind};
use super::openapi::{ComponentPath, IdPath, PropertySetSchema, VariablesSchema};
use super::triggers::{GivenVariables, Rules, TriggersJson, VariablesJson};
use super::{Host, Reply};
use crate::auth::Caller;
use crate::problem::Problem;

#[derive(Clone, Copy, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = Mode)]
pub(super) enum ModeJson {
    Strong,
    Weak,
}

impl From<ModeJson> for Mode {
    fn from(mode: ModeJson) -> Self {
        match mode {
            ModeJson::Strong => Self::Strong,
            ModeJson::Weak => Self::Weak,
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"name": "agent", "mode": "strong", "properties": {"flights": "all"}}))]
pub(super) struct NewView {
    /// What the static map goes by. Several views may share it.
    #[schema(value_type = String, min_length = 1)]
    name: Name,
    mode: ModeJson,
    #[schema(value_type = PropertySetSchema)]
    properties: PropertySet,
    #[schema(value_type = Option<TriggersJson>)]
    triggers: Option<Object<TriggersJson>>,
    #[schema(value_type = Option<VariablesSchema>)]
    variables: Option<GivenVariables>,
}

/// What is left out stays as it is.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct ViewChange {
    mode: Option<ModeJson>,
    #[schema(value_type = Option<PropertySetSchema>)]
    properties: Option<PropertySet>,
    /// Replaces all three.
    #[schema(value_type = Option<TriggersJson>)]
    triggers: Option<Object<TriggersJson>>,
    /// Laid over those that the view has.
    #[schema(value_type = Option<VariablesSchema>)]
    variables: Option<GivenVariables>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = View)]
pub(super) struct ViewJson {
    id: String,
    component: String,
    name: String,
    mode: ModeJson,
    #[schema(value_type = PropertySetSchema)]
    properties: PropertySet,
    triggers: TriggersJson,
    #[schema(value_type = VariablesSchema)]
    variables: VariablesJson,
    /// What the client has reported since its last push.
    pending: usize,
    /// Commits by others since its last pull. Counted only while a trigger needs it.
    unseen: Option<u64>,
    /// The error of each trigger whose last evaluation failed.
    #[schema(value_type = BTreeMap<String, String>)]
    trigger_errors: BTreeMap<&'static str, String>,
}

/// A view that closes during a request is like one that was closed before it.
pub(super) fn view_problem(error: Error) -> Problem {
    if error.kind() == ErrorKind::Closed { unknown_view() } else { error.into() }
}

fn describe(view: &HostedView) -> Result<ViewJson, Problem> {
    let status = view.raw.status().map_err(view_problem)?;
    let Rules { triggers, mut variables } = view.rules.lock().clone();
    variables.extend((status.pending > 0).then(|| ("pending".into(), status.pending.into())));
    let failing = view.raw.failing_triggers().into_iter();
    Ok(ViewJson {
        id: view.id.clone(),
        component: view.component.to_string(),
        name: view.name.to_string(),
        mode: if status.mode == Mode::Strong { ModeJson::Strong } else { ModeJson::Weak },
        properties: (*status.properties).clone(),
        triggers,
        variables,
        pending: status.pending,
        unseen: status.unseen,
        trigger_errors: failing.map(|(kind, error)| (kind.name(), error.to_string())).collect(),
    })
}

async fn check_properties(
    host: &Host,
    rights: &Rights,
    component: &Name,
    name: &Name,
    properties: &Arc<PropertySet>,
) -> Result<(), Error> {
    let shared = host.shared_view(component, properties.iter().map(|(name, _)| name.as_str())).await?;
    shared.schema().check_set(properties).map_err(|error| blame("properties", &error))?;
    host.permit(rights, component, name, properties.clone()).await
}

/// A token that cannot push has nothing pending, whatever it says, so no gather waits for it.
fn pending_under(rights: &Rights, reported: Option<Option<usize>>) -> Option<Option<usize>> {
    if rights.check(Level::Write).is_ok() { reported } else { Some(Some(0)) }
}

/// Open a view
#[utoipa::path(post, path = "/v1/components/{component}/views", tag = "views", params(ComponentPath),
    request_body = NewView,
    responses((status = 201, description = "The view.", body = ViewJson, headers(("Location" = String)))))]
pub(super) async fn open_view(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<ComponentPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let ComponentPath { component } = path.into_inner();
    let rights = caller.require(&component, Level::Read)?;
    let NewView { name, mode, properties, triggers, variables } = body::json(&host, &request, payload).await?;
    if name.starts_with(ComponentSpec::RESERVED_PREFIX) {
        return Err(invalid(format!("name: {name:?} is the server's own")));
    }
    let mut rules = Rules { triggers: triggers.unwrap_or_default().0, ..Rules::default() };
    let pending = pending_under(rights, rules.merge_variables(variables.unwrap_or_default(), &host.limits())?);
    let (place, _waiting, properties) = (host.view_places.take()?, host.waiting_places.take()?, Arc::new(properties));
    check_properties(&host, rights, &component, &name, &properties).await?;
    let (triggers, proxy) = ((&rules.triggers).into(), host.proxy());
    let standing = if rights.confinement().is_some() { Standing::Confined } else { proxy.standing };
    let registered = Some(Proxy { standing, ..proxy });
    let config =
        Config { name: name.clone(), properties, mode: mode.into(), triggers, proxy: registered, ..Config::default() };
    let (id, owner, variables) = (ids::new(Kind::View, &caller, &component), caller.clone(), rules.machine_variables());
    let of = component.clone();
    let own = move |raw| HostedView {
        id,
        owner,
        proxy,
        component: of,
        name,
        raw,
        rules: rules.into(),
        changing: Default::default(),
        pulled: Default::default(),
        streams: Default::default(),
        used: Instant::now().into(),
        _place: place,
    };
    let view = Arc::new(host.open(&component, config, variables, own).await?);
    view.raw.set_pending(pending.flatten());
    let described = describe(&view)?;
    host.views.write().insert(view.id.clone(), view);
    Ok(HttpResponse::Created().insert_header((header::LOCATION, format!("/v1/views/{}", described.id))).json(described))
}

/// Read a view's settings and state
#[utoipa::path(get, path = "/v1/views/{id}", tag = "views", params(IdPath),
    responses((status = 200, description = "The view.", body = ViewJson)))]
pub(super) async fn get_view(host: web::Data<Host>, caller: Caller, path: web::Path<IdPath>) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let _memory = view.claim_copies()?;
    Ok(HttpResponse::Ok().json(describe(&view)?))
}

/// Change a view
///
/// A change of mode or properties waits for the view's open sections. Push first what is pending.
#[utoipa::path(patch, path = "/v1/views/{id}", tag = "views", params(IdPath), request_body = Option<ViewChange>,
    responses(
        (status = 200, description = "The view.", body = ViewJson),
        (status = 409, description = "`timeout`: a section stayed open, and the view is as it was.")))]
pub(super) async fn change_view(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<IdPath>,
    request: HttpRequest,
    payload: web::Payload,
) -> Reply {
    let view = host.view(&caller, &path.id)?;
    let change: ViewChange = body::json(&host, &request, payload).await?;
    let (place, rights, deadline) =
        (host.waiting_places.take()?, caller.rights(&view.component)?.clone(), host.deadline());
    // In a task of its own, so that a dropped request leaves the rules and the machine in step.
    let changing = rt::spawn(async move {
        let (_place, _memory) = (place, change.properties.is_none().then(|| view.claim_copies()).transpose()?);
        apply(&host, &rights, &view, change, deadline).await?;
        describe(&view)
    });
    Ok(HttpResponse::Ok().json(changing.await.map_err(|_| stopping())??))
}

async fn apply(
    host: &Host,
    rights: &Rights,
    view: &HostedView,
    change: ViewChange,
    deadline: Time,
) -> Result<(), Problem> {
    let properties = change.properties.map(Arc::new);
    if let Some(properties) = &properties {
        check_properties(host, rights, &view.component, &view.name, properties).await?;
    }
    let _turn = view.changing.lock().await;
    let earlier = view.rules.lock().clone();
    let mut rules = earlier.clone();
    let pending = pending_under(rights, rules.merge_variables(change.variables.unwrap_or_default(), &host.limits())?);
    let triggers = change.triggers.map(|Object(triggers)| triggers);
    let mode = change.mode.map(Mode::from);
    let update = Update { properties, mode, triggers: triggers.as_ref().map(Into::into), ..Update::default() };
    rules.triggers = triggers.unwrap_or(rules.triggers);
    // New triggers are compiled against the new variables.
    view.raw.set_variables(rules.machine_variables());
    if let Err(error) = view.raw.update(update, deadline).await {
        view.raw.set_variables(earlier.machine_variables());
        return Err(view_problem(error));
    }
    pending.into_iter().for_each(|pending| view.raw.set_pending(pending));
    *view.rules.lock() = rules;
    Ok(())
}

/// Close a view
///
/// Its sections are abandoned.
#[utoipa::path(delete, path = "/v1/views/{id}", tag = "views", params(IdPath),
    responses((status = 204, description = "It is closed.")))]
pub(super) async fn close_view(host: web::Data<Host>, caller: Caller, path: web::Path<IdPath>) -> Reply {
    let view = host.view(&caller, &path.id)?;
    host.views.write().remove(&view.id);
    view.raw.discard();
    host.sections.lock().retain(|_, hosted| !Arc::ptr_eq(&hosted.view, &view));
    Ok(HttpResponse::NoContent().finish())
}
