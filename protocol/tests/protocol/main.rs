//! The data model and the wire format, against simple models.

mod declarations;
mod json;
mod links;
mod model;
mod sets;
mod values;
mod wire;
