//! The thread that a protocol's sessions run on, so that their timers never wait for the RIB.

use std::io;
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle, Runtime};

/// How long peers have to take their last message as we stop.
const FAREWELL: Duration = Duration::from_secs(1);

pub(crate) struct Sessions {
    handle: Handle,
    runtime: Option<Runtime>,
}

impl Sessions {
    pub fn start(thread_name: &str) -> io::Result<Self> {
        let mut builder = Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name(thread_name).enable_all().build()?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Waits a moment for the sessions, which have been told to end, to do so.
    pub fn finish(self) {
        let deadline = Instant::now() + FAREWELL;
        while self.handle.metrics().num_alive_tasks() > 0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Sessions {
    /// A runtime may not simply be dropped where another is running, as the caller's may be.
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
