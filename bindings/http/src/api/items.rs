//! One item at a time, each request a strong section on the component's shared view.

use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::{self, EntityTag, HeaderName};
use actix_web::{HttpRequest, HttpResponse, web};
use flecc::driver::Section;
use flecc_protocol::message::{Access, FetchLimit};
use flecc_protocol::{Address, Change, Error, ErrorKind, Item, Key, KeyType, Name, PropertySet, Value, Versioned};
use serde::Deserialize;
use utoipa::IntoParams;

use super::body::{self, invalid};
use super::groups::refusal_problem;
use super::openapi::AnyValue;
use super::shapes::ItemJson;
use super::shared_view::SharedView;
use super::{Host, Reply};
use crate::auth::Caller;
use crate::problem::Problem;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub(super) struct ItemPath {
    #[param(value_type = String, example = "airline", min_length = 1)]
    component: Name,
    #[param(value_type = String, example = "flights", min_length = 1)]
    property: Name,
    /// A decimal integer or a string, as the property declares.
    #[param(example = "7", min_length = 1)]
    key: String,
}

/// An item as a section found it.
struct Found {
    epoch: u64,
    item: Option<Versioned>,
}

/// A version can recur after a restore, but not within its epoch.
fn entity_tag(epoch: u64, version: u64) -> EntityTag {
    EntityTag::new_strong(format!("{epoch:x}-{version}"))
}

impl Found {
    /// Whether the header lists the item's tag, if the request has that header. A weak tag counts
    /// only in `If-None-Match`.
    fn is_listed_in(&self, request: &HttpRequest, name: &HeaderName) -> Option<bool> {
        request.headers().get(name)?;
        let Some(own) = self.item.as_ref().map(|item| entity_tag(self.epoch, item.version)) else { return Some(false) };
        let lists = request.headers().get_all(name).filter_map(|list| list.to_str().ok());
        let is_own = |tag: EntityTag| tag.strong_eq(&own) || (name == header::IF_NONE_MATCH && tag.weak_eq(&own));
        Some(
            lists
                .flat_map(|list| list.split(','))
                .map(str::trim)
                .any(|tag| tag == "*" || tag.parse().is_ok_and(is_own)),
        )
    }

    fn check(&self, request: &HttpRequest, name: HeaderName, address: &Address) -> Result<(), Problem> {
        if self.is_listed_in(request, &name).is_none_or(|listed| listed == (name == header::IF_MATCH)) {
            return Ok(());
        }
        let detail = match &self.item {
            Some(item) => format!("{name} fails: {address} has the ETag {}", entity_tag(self.epoch, item.version)),
            None => format!("{name} fails: there is no item {address}"),
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, "precondition_failed", detail))
    }
}

fn no_item(address: &Address) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "unknown_item", format!("there is no item {address}"))
}

fn respond(epoch: u64, item: Item) -> HttpResponse {
    let mut response = HttpResponse::Ok();
    response.insert_header(header::ETag(entity_tag(epoch, item.version)));
    // A cache in between must ask, or the read would not be strong.
    response.insert_header((header::CACHE_CONTROL, "no-cache")).json(ItemJson::from(item))
}

/// Serves a request, and once more if its key has the wrong type: a restore may have changed that.
async fn with_current_key_type(host: &Host, path: &ItemPath, serve: impl AsyncFn() -> Reply) -> Reply {
    match serve().await {
        Err(problem) if problem.has_kind(ErrorKind::WrongKeyType) => {
            Box::pin(host.refresh_shared_view(&path.component)).await?;
            serve().await
        }
        reply => reply,
    }
}

/// The item that the path names, if the caller may have this access to it.
async fn locate(
    host: &Host,
    caller: &Caller,
    request: &HttpRequest,
    path: &ItemPath,
    access: Access,
) -> Result<(Arc<SharedView>, Address), Problem> {
    let rights = caller.require(&path.component, access.into())?;
    // The router puts U+FFFD for such bytes, which would make different keys one.
    if percent_encoding::percent_decode_str(request.uri().path()).decode_utf8().is_err() {
        return Err(invalid("the path is not UTF-8 once its escapes are decoded"));
    }
    let view = host.shared_view(&path.component, [path.property.as_str()]).await?;
    let schema = view.schema();
    let key = match (schema.key_type(&path.property)?, path.key.parse()) {
        (KeyType::Integer, Ok(number)) => Key::Integer(number),
        _ => Key::from(&path.key),
    };
    let address = Address::new(&path.property, key);
    schema.check_address(&address)?;
    rights.check_item(access.into(), &address)?;
    if let Some(domain) = rights.confinement().and_then(|set| set.domain(&path.property)) {
        // A bound of the wrong type would take in every key.
        let unfit =
            |error| Error::new(ErrorKind::Forbidden, format!("the token's set does not fit the component: {error}"));
        schema.check_domain(&path.property, domain).map_err(unfit)?;
    }
    Ok((view, address))
}

async fn enter(
    host: &Host,
    view: &SharedView,
    component: &str,
    address: &Address,
    access: Access,
) -> Result<(Section, Found), Error> {
    let scope = Some(Arc::new(PropertySet::of_addresses([address])));
    let open =
        || view.raw.open_section(access, scope.clone(), None, FetchLimit::default(), host.deadline(), host.timeout());
    let (section, mut page) = match open().await {
        // A restore has taken away a property that the view covered.
        Err(error) if error.kind() == ErrorKind::UnknownProperty => {
            host.refresh_shared_view(component).await?;
            open().await?
        }
        opened => opened?,
    };
    let item = page.items.pop().and_then(|item| Some(Versioned { version: item.version, value: item.value? }));
    Ok((section, Found { epoch: page.cursor.epoch, item }))
}

/// Read an item
#[utoipa::path(get, path = "/v1/components/{component}/items/{property}/{key}", tag = "items", params(ItemPath),
    responses(
        (status = 200, description = "The item.", body = ItemJson, headers(("ETag" = String))),
        (status = 304, description = "`If-None-Match` lists the item's tag."),
        (status = 409, description = "`timeout`: no grant came in time."),
        (status = 412, description = "`If-Match` does not list the item's tag.")))]
pub(super) async fn get_item(
    host: web::Data<Host>,
    caller: Caller,
    request: HttpRequest,
    path: web::Path<ItemPath>,
) -> Reply {
    with_current_key_type(&host, &path, async || read(&host, &caller, &request, &path).await).await
}

async fn read(host: &Host, caller: &Caller, request: &HttpRequest, path: &ItemPath) -> Reply {
    let (view, address) = locate(host, caller, request, path, Access::Read).await?;
    let found = match view.raw.peek(&address) {
        Some((epoch, item)) => Found { epoch, item },
        None => {
            let _place = host.waiting_places.take()?;
            Box::pin(enter(host, &view, &path.component, &address, Access::Read)).await?.1
        }
    };
    let Versioned { version, value } = found.item.clone().ok_or_else(|| no_item(&address))?;
    found.check(request, header::IF_MATCH, &address)?;
    if found.is_listed_in(request, &header::IF_NONE_MATCH) == Some(true) {
        return Ok(HttpResponse::NotModified().insert_header(header::ETag(entity_tag(found.epoch, version))).finish());
    }
    Ok(respond(found.epoch, Item::new(address, version, Some(value))))
}

/// Write an item
///
/// The property's merge policy runs, as for any commit. `If-None-Match: *` only creates.
#[utoipa::path(put, path = "/v1/components/{component}/items/{property}/{key}", tag = "items", params(ItemPath),
    request_body(content = AnyValue, description = "The value.", content_type = "application/json"),
    responses(
        (status = 200, description = "The item as stored, once it is durable.", body = ItemJson, headers(("ETag" = String))),
        (status = 409, description = "The merge has refused the value, or no grant came in time."),
        (status = 412, description = "`If-Match` or `If-None-Match` fails.")))]
pub(super) async fn put_item(
    host: web::Data<Host>,
    caller: Caller,
    request: HttpRequest,
    path: web::Path<ItemPath>,
    payload: web::Payload,
) -> Reply {
    caller.require(&path.component, Access::Write.into())?;
    // The limit on a value does not count the line break that ends a file.
    let text = body::bytes(&request, payload, host.limits().value_bytes + "\r\n".len()).await?;
    let value =
        Value::parse(str::from_utf8(&text).map_err(|cause| invalid(format!("the body is not UTF-8: {cause}")))?)?;
    with_current_key_type(&host, &path, async || write(&host, &caller, &request, &path, Some(&value)).await).await
}

/// Delete an item
#[utoipa::path(delete, path = "/v1/components/{component}/items/{property}/{key}", tag = "items", params(ItemPath),
    responses(
        (status = 200, description = "The deletion, once it is durable.", body = ItemJson, headers(("ETag" = String))),
        (status = 409, description = "The merge has refused the deletion, or no grant came in time."),
        (status = 412, description = "`If-Match` or `If-None-Match` fails.")))]
pub(super) async fn delete_item(
    host: web::Data<Host>,
    caller: Caller,
    request: HttpRequest,
    path: web::Path<ItemPath>,
) -> Reply {
    with_current_key_type(&host, &path, async || write(&host, &caller, &request, &path, None).await).await
}

async fn write(host: &Host, caller: &Caller, request: &HttpRequest, path: &ItemPath, value: Option<&Value>) -> Reply {
    let (view, address) = locate(host, caller, request, path, Access::Write).await?;
    value.map_or(Ok(()), |value| host.limits().check_value(&address, value))?;
    let _place = host.waiting_places.take()?;
    loop {
        let (section, found) = enter(host, &view, &path.component, &address, Access::Write).await?;
        if value.is_none() && found.item.is_none() {
            return Err(no_item(&address));
        }
        found.check(request, header::IF_MATCH, &address)?;
        found.check(request, header::IF_NONE_MATCH, &address)?;
        let change = Change::new(address.clone(), found.item, value.cloned());
        match view.raw.submit(section.under(), vec![change], None, host.deadline()).await {
            Ok(mut items) => {
                return items.pop().map(|item| respond(found.epoch, item)).ok_or_else(|| no_item(&address));
            }
            // The connection was cut under the section, as when the static map changes.
            Err(refusal) if refusal.error.kind() == ErrorKind::LeaseLost => {}
            Err(refusal) => return Err(refusal_problem(refusal)),
        }
    }
}
