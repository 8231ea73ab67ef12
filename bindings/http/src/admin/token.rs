//! What the caller's own token may do, which is how a relay learns of tokens.

use std::collections::BTreeMap;

use actix_web::web;
use flecc_protocol::{Level, Name, PropertySet, Rights};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Token;
use crate::api::PropertySetSchema;
use crate::auth::Caller;

pub(crate) const TOKEN_PATH: &str = "/v1/token";

/// A token, without its secret.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Token)]
pub(crate) struct TokenJson {
    /// It is empty on a server without tokens.
    #[schema(value_type = String)]
    name: Name,
    /// Its rights on the components that it names.
    #[schema(value_type = BTreeMap<String, RightsJson>)]
    components: BTreeMap<Name, RightsJson>,
    /// Its rights on all others.
    #[serde(skip_serializing_if = "Option::is_none")]
    elsewhere: Option<RightsJson>,
}

/// A relay must not pass over a restriction that it does not know.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Rights)]
struct RightsJson {
    /// `read`, `write` or `admin`.
    #[schema(value_type = String)]
    rights: Level,
    /// The only items that they reach, if they are confined.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<PropertySetSchema>)]
    within: Option<PropertySet>,
}

impl From<&Rights> for RightsJson {
    fn from(rights: &Rights) -> Self {
        Self { rights: rights.level(), within: rights.confinement().cloned() }
    }
}

impl From<RightsJson> for Rights {
    fn from(RightsJson { rights, within }: RightsJson) -> Self {
        within.into_iter().fold(Self::new(rights), Self::within)
    }
}

impl From<TokenJson> for Token {
    fn from(TokenJson { name, components, elsewhere }: TokenJson) -> Self {
        let token = elsewhere.map(Rights::from).into_iter().fold(Self::without_secret(name), Self::allow_all);
        components.into_iter().fold(token, |token, (component, rights)| token.allow(component, rights.into()))
    }
}

/// Describe the caller's token
///
/// Any token may ask, and learns only of itself.
#[utoipa::path(get, path = "/v1/token", tag = "admin",
    responses((status = 200, description = "Its name and rights.", body = TokenJson)))]
pub(super) async fn get_token(caller: Caller) -> web::Json<TokenJson> {
    let (by_component, elsewhere) = caller.token().listed_rights();
    web::Json(TokenJson {
        name: caller.name().into(),
        components: by_component.iter().map(|(component, rights)| (component.clone(), rights.into())).collect(),
        elsewhere: elsewhere.map(Into::into),
    })
}
