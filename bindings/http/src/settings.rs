//! How a server behaves.

use crate::Token;

/// Who may reach a [`Server`](crate::Server), and its limits. Start from
/// [`ServerSettings::default`] and change what you need.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerSettings {
    /// With none, which is the default, whoever reaches the server is an admin of everything.
    pub tokens: Vec<Token>,
    /// Whether it may listen beyond loopback without tokens. Default false.
    pub allow_unauthenticated: bool,
}

#[allow(clippy::derivable_impls, reason = "each default is spelt out")]
impl Default for ServerSettings {
    fn default() -> Self {
        Self { tokens: Vec::new(), allow_unauthenticated: false }
    }
}
