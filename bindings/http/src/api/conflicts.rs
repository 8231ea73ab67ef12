//! Who conflicts with whom among a component's open views.

use std::collections::HashMap;

use actix_web::{HttpRequest, HttpResponse, web};
use flecc_directory::machine::{DirectoryManager, ViewKey};
use flecc_protocol::message::{ClientId, Registration, ViewId};
use flecc_protocol::{Level, Name, Rights};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::body::invalid;
use super::openapi::ComponentPath;
use super::{Host, Reply};
use crate::auth::Caller;

const MOST_VIEWS: usize = 1000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// Only views of this name.
    name: Option<String>,
    /// Only views that cover some of this property.
    property: Option<String>,
    /// Only the view with this id, and those that conflict with it.
    with: Option<String>,
    /// The `next` of the page before.
    after: Option<u64>,
    /// The most views on the page.
    #[param(minimum = 1, maximum = 1000, default = 1000)]
    limit: Option<usize>,
}

/// The matrices among the views of one page. Rows and columns follow `views`.
#[derive(Serialize, ToSchema)]
pub(super) struct Conflicts {
    /// Ids, oldest first. That of a native view is `native-` and its number.
    views: Vec<String>,
    #[schema(value_type = Vec<String>)]
    names: Vec<Name>,
    /// The static map: 1 for always, 0 for never, and -1 for by properties.
    r#static: Vec<Vec<i8>>,
    /// 1 where two views conflict now, and otherwise 0.
    effective: Vec<Vec<u8>>,
    /// If more views follow, the `after` of their page.
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<u64>,
}

type HostedIds = HashMap<(ClientId, ViewId), String>;

impl Filter {
    fn passes(&self, view: &Registration) -> bool {
        self.name.as_ref().is_none_or(|name| name == view.name.as_str())
            && self.property.as_ref().is_none_or(|property| view.properties.domain(property).is_some())
    }

    fn page(&self, machine: &DirectoryManager, rights: &Rights, hosted: &HostedIds) -> Conflicts {
        let id = |number: u64, key: ViewKey| {
            hosted.get(&(key.client, key.view)).cloned().unwrap_or_else(|| format!("native-{number}"))
        };
        let is_visible = machine.visibility(rights);
        let mut views: Vec<_> = machine.listed_views().filter(|(.., view)| is_visible(view)).collect();
        if let Some(with) = &self.with {
            let centre = views.iter().find(|(number, key, _)| id(*number, *key) == *with).map(|(_, key, _)| *key);
            let around = centre.map(|centre| machine.conflicts_of(centre)).unwrap_or_default();
            views.retain(|(_, key, _)| Some(*key) == centre || around.contains(key));
        }
        views.retain(|(number, _, view)| *number > self.after.unwrap_or(0) && self.passes(view));
        let limit = self.limit.unwrap_or(MOST_VIEWS);
        let next = (views.len() > limit).then(|| views[limit - 1].0);
        views.truncate(limit);
        let matrices = machine.matrices_among(&views.iter().map(|(_, key, _)| *key).collect::<Vec<_>>());
        Conflicts {
            views: views.iter().map(|(number, key, _)| id(*number, *key)).collect(),
            names: matrices.names,
            r#static: matrices.static_map.iter().map(|row| row.iter().map(|entry| entry.number()).collect()).collect(),
            effective: matrices
                .effective
                .iter()
                .map(|row| row.iter().map(|entry| u8::from(*entry)).collect())
                .collect(),
            next,
        }
    }
}

/// Read the conflict matrices
///
/// A confined token sees only the views that it could open itself.
#[utoipa::path(get, path = "/v1/components/{component}/conflicts", tag = "components", params(ComponentPath, Filter),
    responses((status = 200, description = "One page.", body = Conflicts)))]
pub(super) async fn get_conflicts(
    host: web::Data<Host>,
    caller: Caller,
    path: web::Path<ComponentPath>,
    request: HttpRequest,
) -> Reply {
    let rights = caller.require(&path.component, Level::Read)?.clone();
    let query = serde_urlencoded::Deserializer::new(form_urlencoded::parse(request.query_string().as_bytes()));
    let filter: Filter = serde_path_to_error::deserialize(query).map_err(invalid)?;
    if let Some(limit) = filter.limit.filter(|limit| !(1..=MOST_VIEWS).contains(limit)) {
        return Err(invalid(format!("limit: it is {limit}, and must be from 1 to {MOST_VIEWS}")));
    }
    let _place = host.waiting_places.take()?;
    let hosted: HostedIds = (host.views.read().values())
        .filter(|view| view.component == path.component)
        .map(|view| (view.raw.key(), view.id.clone()))
        .collect();
    // What the embedded client has sent, such as the closing of a view, is ahead of this in the mailbox.
    let page = host.inspect(&path.component, move |machine| filter.page(machine, &rights, &hosted)).await?;
    Ok(HttpResponse::Ok().json(page))
}
