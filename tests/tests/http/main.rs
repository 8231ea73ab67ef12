//! The HTTP API as curl meets it: bare requests on sockets, beside native views.

mod agents;
mod calls;
mod components;
mod console;
mod events;
mod failures;
mod idempotency;
mod input;
mod items;
mod limits;
mod pulls;
mod pushes;
mod races;
mod rights;
mod sections;
mod support;
mod wire;
