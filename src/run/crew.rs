//! The router's threads. None may end before it is told to: if one does, the process ends, for its
//! supervisor to restart.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use tokio::sync::mpsc;

/// Threads that are stopped and joined on drop.
pub struct Crew {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
    report: mpsc::UnboundedSender<anyhow::Error>,
    failures: mpsc::UnboundedReceiver<anyhow::Error>,
}

impl Crew {
    pub fn new() -> Self {
        let (report, failures) = mpsc::unbounded_channel();
        Self { stop: Arc::default(), threads: Vec::new(), report, failures }
    }

    /// Starts a thread whose `job` runs until the flag that it is given is set.
    pub fn spawn(
        &mut self,
        name: String,
        job: impl FnOnce(&AtomicBool) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (stop, report) = (self.stop.clone(), self.report.clone());
        let thread = thread::Builder::new().name(name.clone()).spawn(move || {
            let outcome = catch_unwind(AssertUnwindSafe(|| job(&stop)));
            let error = outcome.unwrap_or_else(|_| Err(anyhow!("it panicked"))).err();
            _ = report.send(
                error.unwrap_or_else(|| anyhow!("it ended")).context(format!("thread {name}")),
            );
        });
        self.threads.push(thread.context("cannot start a thread")?);
        Ok(())
    }

    /// Waits for a thread to end.
    pub async fn failure(&mut self) -> anyhow::Error {
        self.failures.recv().await.expect("the crew holds a sender")
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| _ = thread.join());
    }
}
