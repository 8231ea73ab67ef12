//! The file's `[tokens.NAME]` tables.
//!
//! No error quotes `secret_file` or `secret_env`, since people put the secret itself there.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use flecc_directory::PropertySet;
use flecc_http::{Level, Rights, Token};
use serde::Deserialize;

use super::text;
use crate::Failure;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a secret and rights")]
pub(super) struct TokenTable {
    secret: Option<String>,
    secret_file: Option<PathBuf>,
    secret_env: Option<String>,
    /// On every component that `components` does not name.
    rights: Option<Level>,
    within: Option<PropertySet>,
    #[serde(default)]
    components: BTreeMap<String, RightsTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table such as { rights = \"write\" }")]
struct RightsTable {
    rights: Level,
    within: Option<PropertySet>,
}

impl From<RightsTable> for Rights {
    fn from(RightsTable { rights, within }: RightsTable) -> Self {
        within.into_iter().fold(Rights::new(rights), Rights::within)
    }
}

impl TokenTable {
    /// `folder` is that of the configuration file.
    pub fn into_token(self, name: &str, folder: &Path) -> Result<Token, Failure> {
        let blame = |cause: &str| format!("token {name:?}: {cause}");
        let token = Token::new(name, self.secret(folder).map_err(|cause| blame(&cause))?.trim())?;
        let token = match (self.rights, self.within) {
            (Some(rights), within) => token.allow_all(RightsTable { rights, within }.into()),
            (None, Some(_)) => return Err(blame("`within` confines the `rights` beside it, and there are none").into()),
            (None, None) if self.components.is_empty() => return Err(blame("give it `rights` or `components`").into()),
            (None, None) => token,
        };
        Ok(self.components.into_iter().fold(token, |token, (component, rights)| token.allow(component, rights.into())))
    }

    fn secret(&self, folder: &Path) -> Result<String, String> {
        match (&self.secret, &self.secret_file, &self.secret_env) {
            (Some(secret), None, None) => Ok(secret.clone()),
            (None, Some(file), None) => {
                text::read(&folder.join(file)).map_err(|cause| format!("cannot read its secret_file: {cause}"))
            }
            (None, None, Some(variable)) => match std::env::var_os(variable) {
                Some(secret) => Ok(secret.to_string_lossy().into()),
                None => Err("the variable that its secret_env names is not set".into()),
            },
            _ => Err("give it exactly one of `secret`, `secret_file` and `secret_env`".into()),
        }
    }
}
