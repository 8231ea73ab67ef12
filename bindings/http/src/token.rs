//! Bearer tokens, and the rights that each gives.

use std::collections::BTreeMap;
use std::fmt;

use flecc_protocol::{Error, ErrorKind, Level, Name, Result, Rights};
use ring::digest::{SHA256, digest};
use subtle::{Choice, ConstantTimeEq};

const LEAST_SECRET_CHARACTERS: usize = 20;
const MOST_SECRET_CHARACTERS: usize = 1024;

/// A secret, and what its bearer may do. It keeps only a hash of the secret.
///
/// ```
/// use flecc_directory::PropertySet;
/// use flecc_http::{Level, Rights, Token};
///
/// # let secret = "from-your-secret-store";
/// let morning = Rights::new(Level::Write).within(PropertySet::of("flights", 1..=99));
/// let token = Token::new("morning-agents", secret)?.allow("airline", morning);
/// # Ok::<(), flecc_directory::Error>(())
/// ```
#[derive(Clone)]
pub struct Token {
    name: Name,
    secret_hash: [u8; 32],
    by_component: BTreeMap<Name, Rights>,
    elsewhere: Option<Rights>,
}

impl Token {
    /// A token with no rights yet. The name appears in logs, and stays when the secret is replaced.
    ///
    /// A secret has 20 to 1,024 characters: ASCII letters, digits and `-._~+/=`.
    pub fn new(name: impl Into<Name>, secret: &str) -> Result<Self> {
        let name = name.into();
        let refuse = |cause: String| Err(Error::new(ErrorKind::InvalidInput, format!("token {name:?}: {cause}")));
        if name.is_empty() {
            return refuse("its name is empty".into());
        }
        if let Err(cause) = check_secret(secret) {
            return refuse(cause);
        }
        Ok(Self { secret_hash: hash(secret.as_bytes()), ..Self::without_secret(name) })
    }

    /// Sets the rights on one component, in place of those of [`allow_all`](Self::allow_all).
    #[must_use]
    pub fn allow(mut self, component: impl Into<Name>, rights: Rights) -> Self {
        self.by_component.insert(component.into(), rights);
        self
    }

    /// Sets the rights on every component, present or future, that [`allow`](Self::allow) does not name.
    #[must_use]
    pub fn allow_all(mut self, rights: Rights) -> Self {
        self.elsewhere = Some(rights);
        self
    }

    /// The name that it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whom everybody stands for on a server without tokens.
    pub(crate) fn anybody() -> Self {
        Self::without_secret("".into()).allow_all(Rights::new(Level::Admin))
    }

    pub(crate) fn without_secret(name: Name) -> Self {
        Self { name, secret_hash: [0; 32], by_component: BTreeMap::new(), elsewhere: None }
    }

    /// Its rights on the components that it names, and on the others.
    pub(crate) fn listed_rights(&self) -> (&BTreeMap<Name, Rights>, Option<&Rights>) {
        (&self.by_component, self.elsewhere.as_ref())
    }

    pub(crate) fn has_secret(&self, secret_hash: &[u8; 32]) -> Choice {
        self.secret_hash.ct_eq(secret_hash)
    }

    pub(crate) fn rights(&self, component: &str) -> Option<&Rights> {
        self.by_component.get(component).or(self.elsewhere.as_ref())
    }

    /// Whether it has the level on every item of every component.
    pub(crate) fn reaches_everything(&self, level: Level) -> bool {
        self.elsewhere.is_some() && self.all_rights().all(|own| own.level() >= level && own.confinement().is_none())
    }

    fn all_rights(&self) -> impl Iterator<Item = &Rights> {
        self.by_component.values().chain(&self.elsewhere)
    }

    /// Refuses rights that cannot mean what they say, and a clash with the tokens before this one.
    pub(crate) fn check(&self, earlier: &[Self]) -> Result<()> {
        let cause = if earlier.iter().any(|other| other.name == self.name) {
            "two tokens have this name".into()
        } else if let Some(other) = earlier.iter().find(|other| other.has_secret(&self.secret_hash).into()) {
            format!("it has the same secret as token {:?}", other.name)
        } else if self.all_rights().any(|rights| rights.level() == Level::Admin && rights.confinement().is_some()) {
            "admin rights cannot be confined to a property set".into()
        } else {
            let mut domains = self.all_rights().filter_map(Rights::confinement).flat_map(|set| set.iter());
            match domains.find_map(|(name, domain)| Some((name, domain.check().err()?))) {
                Some((name, error)) => format!("property {name:?}: {error}"),
                None => return Ok(()),
            }
        };
        Err(Error::new(ErrorKind::InvalidInput, format!("token {:?}: {cause}", self.name)))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut token = f.debug_struct("Token");
        token.field("name", &self.name).field("by_component", &self.by_component).field("elsewhere", &self.elsewhere);
        token.finish_non_exhaustive()
    }
}

/// Says why no token could have this secret.
pub(crate) fn check_secret(secret: &str) -> Result<(), String> {
    if !secret.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~+/=".contains(&byte)) {
        return Err("a secret may have only ASCII letters, digits and -._~+/=".into());
    }
    if !(LEAST_SECRET_CHARACTERS..=MOST_SECRET_CHARACTERS).contains(&secret.len()) {
        return Err(format!(
            "a secret needs {LEAST_SECRET_CHARACTERS} to {MOST_SECRET_CHARACTERS} characters: \
             `openssl rand -hex 32` makes a good one"
        ));
    }
    Ok(())
}

pub(crate) fn hash(bytes: &[u8]) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest(&SHA256, bytes).as_ref());
    hash
}
