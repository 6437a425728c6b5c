//! Seam's management plane: the HTTP API, the changes that it stores, and Prometheus metrics.
//!
//! [`Running`] is the configuration in force. [`Management`] is the thread that serves it and the
//! router's state.

mod api;
pub mod client;
mod http;
mod metrics;
mod running;
mod service;
mod store;

use std::sync::{Arc, OnceLock};

use hyper::{StatusCode, header};
use parking_lot::{Mutex, MutexGuard};
use seam_config::{Change, KeyPath, Problem, Problems};
use seam_control::Router;
use tokio::sync::Semaphore;

pub use self::api::{config_schema, openapi};
use self::http::Failure;
pub use self::running::Running;
pub use self::service::Management;

/// What handlers share.
struct App {
    /// Set once the tables are loaded and the ports started.
    started: OnceLock<(Router, Mutex<Running>)>,
    changes: metrics::Changes,
    /// The workers have one ring each, so they serve one capture at a time.
    capture_turn: Arc<Semaphore>,
}

impl App {
    fn new() -> anyhow::Result<Self> {
        let (changes, capture_turn) = (metrics::Changes::new()?, Arc::new(Semaphore::new(1)));
        Ok(Self { started: OnceLock::new(), changes, capture_turn })
    }

    fn router(&self) -> Result<&Router, Failure> {
        Ok(&self.started()?.0)
    }

    /// Locks the configuration. Changes are made one at a time.
    fn running(&self) -> Result<MutexGuard<'_, Running>, Failure> {
        Ok(self.started()?.1.lock())
    }

    fn started(&self) -> Result<&(Router, Mutex<Running>), Failure> {
        self.started.get().ok_or_else(|| {
            Failure::new(StatusCode::SERVICE_UNAVAILABLE, "the router is still starting")
                .with(header::RETRY_AFTER, "1")
        })
    }
}

/// Puts changes in force on `router`.
fn forward_to(router: &Router) -> impl Fn(&Change) -> Result<(), Problems> {
    |change| {
        router.apply(change).map_err(|error| {
            Problems(vec![Problem {
                line: None,
                key: KeyPath::default(),
                cause: error.to_string(),
            }])
        })
    }
}

/// Hands freed memory back to the kernel. Reading a large configuration takes hundreds of
/// megabytes for a moment, and the C library would keep them for each thread that ever did.
#[allow(unsafe_code)]
fn release_memory() {
    // SAFETY: it touches only memory that is free, under the allocator's own locks.
    unsafe { libc::malloc_trim(0) };
}
