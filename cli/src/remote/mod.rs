//! The server that a command talks to: over HTTP for single requests and long copies, and as a
//! native client where it needs a view.

mod choice;
mod http;
mod status;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Args;
use flecc::blocking::Client;

use self::choice::Choice;
pub(crate) use self::http::route;
pub(crate) use self::status::{Component, Target};
use crate::exit::{CommandError, Exit, Result, failed};
use crate::files::read_text;

const FORM: &str = "like http://HOST:PORT or https://HOST:PORT";

const TOKEN_VARIABLE: &str = "FLECC_TOKEN";

/// The options of every command that talks to a server.
#[derive(Args)]
#[command(next_help_heading = "Common options", about = None, long_about = None)]
pub(crate) struct Options {
    /// The server. Separate several addresses with commas
    #[arg(long, env = "FLECC_SERVER", value_name = "URL", default_value = "http://127.0.0.1:7420")]
    server: String,
    /// A file with the token's secret, in place of the variable FLECC_TOKEN
    #[arg(long, env = "FLECC_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// A PEM file of certificates to trust for https, beside the system's
    #[arg(long, env = "FLECC_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Print JSON, for scripts
    #[arg(long)]
    pub json: bool,
}

pub(crate) struct Remote {
    /// Each with its scheme, and without a slash at the end.
    urls: Vec<String>,
    /// The one that all requests go to, from the first on.
    chosen: OnceLock<Choice>,
    /// Whether a change has been answered with success.
    has_changed: AtomicBool,
    token: Option<String>,
    ca_file: Option<PathBuf>,
    agent: ureq::Agent,
}

impl Remote {
    /// Checks the options, and does not connect yet.
    pub fn new(options: &Options) -> Result<Self> {
        let urls = full_urls(&options.server)?;
        let is_encrypted = |url: &String| url.starts_with("https://");
        if let (Some(_), Some(url)) = (&options.ca_file, urls.iter().find(|url| !is_encrypted(url))) {
            return Err(failed(format!("certificates to trust were given, but {url} is not an https:// URL")));
        }
        let agent = http::agent(urls.iter().any(is_encrypted), options.ca_file.as_deref())?;
        let token = read_token(options.token_file.as_deref())?;
        Ok(Self {
            urls,
            chosen: OnceLock::new(),
            has_changed: false.into(),
            token,
            ca_file: options.ca_file.clone(),
            agent,
        })
    }

    /// The address that has been asked.
    pub fn url(&self) -> &str {
        self.chosen.get().map_or(&self.urls[0], |choice| &choice.url)
    }

    pub fn note_change(&self) {
        self.has_changed.store(true, Ordering::Relaxed);
    }

    /// For a command whose only request was answered with success, and shows that it changed nothing.
    pub fn note_no_change(&self) {
        self.has_changed.store(false, Ordering::Relaxed);
    }

    /// A command's failure as it must be reported: after a change, no exit code may say that nothing was done.
    pub fn account_for_changes(&self, error: CommandError) -> CommandError {
        if !self.has_changed.load(Ordering::Relaxed) || matches!(error.exit, Exit::ClosedPipe | Exit::Unfinished) {
            return error;
        }
        CommandError::new(Exit::Unfinished, format!("the change was answered with success, but then {error}"))
    }

    pub fn client(&self) -> Result<Client> {
        let builder =
            self.token.iter().fold(Client::builder(&self.urls.join(",")), |builder, token| builder.token(token));
        Ok(self.ca_file.iter().fold(builder, |builder, file| builder.trust_file(file)).connect()?)
    }
}

fn full_urls(servers: &str) -> Result<Vec<String>> {
    let url = |(server, number): (&str, usize)| match servers.contains(',') {
        true => full_url(server).map_err(|_| failed(format!("entry {number} in the list of servers must be {FORM}"))),
        false => full_url(server),
    };
    servers.split(',').zip(1..).map(url).collect()
}

fn full_url(server: &str) -> Result<String> {
    let (scheme, rest) = server.trim().split_once("://").unwrap_or(("http", server.trim()));
    let (scheme, rest) = (scheme.to_ascii_lowercase(), rest.trim_end_matches('/'));
    if !["http", "https"].contains(&scheme.as_str()) || rest.is_empty() || rest.contains(['@', '?', '#']) {
        // It is not repeated, since it may have a password in it.
        return Err(failed(format!("the server's URL must be {FORM}")));
    }
    Ok(format!("{scheme}://{rest}"))
}

/// There is no flag for the secret itself, which other users could read in the list of processes.
pub(crate) fn read_token(file: Option<&Path>) -> Result<Option<String>> {
    let secret = match (file, std::env::var_os(TOKEN_VARIABLE)) {
        (Some(file), _) => read_text(file)?,
        (None, Some(secret)) if !secret.is_empty() => secret.to_string_lossy().into_owned(),
        (None, _) => return Ok(None),
    };
    let secret = secret.trim();
    if secret.is_empty() || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(failed("the token is empty, or has a space or a character that is not ASCII"));
    }
    Ok(Some(secret.into()))
}
