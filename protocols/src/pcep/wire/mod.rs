//! PCEP's messages as bytes: those that a PCC reads, and those that it writes. No input makes
//! anything here panic.

mod association;
mod binding;
mod ero;
mod error;
mod frame;
mod message;
mod open;
mod report;
mod request;
#[cfg(test)]
mod tests;

pub use association::Association;
pub use binding::{Binding, BindingChange, BindingType};
pub use error::{CloseReason, ErrorCode};
pub use message::{Message, keepalive};
pub use open::{Capabilities, Open};
pub use report::{Operational, PathRequest, Report};
pub use request::{Lsp, Reply, Request, Srp};
