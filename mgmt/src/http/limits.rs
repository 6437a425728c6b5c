//! What one listener lets its clients use up. docs/api.md states the same figures.

use std::time::Duration;

/// The size of a body: room for a million routes.
pub const BODY_BYTES: usize = 128 << 20;
/// The size of all the bodies that are held at once.
pub const BUFFERED_BYTES: usize = 2 * BODY_BYTES;
/// The size of a body that is not a part of the configuration.
pub const SMALL_BODY_BYTES: usize = 64 << 10;
/// The tables in a body. Parsed, each takes far more memory than its text.
pub const TABLES: usize = 3_000_000;
/// The depth of a body, and the number of keys in a URL.
pub const NESTING: usize = 32;
/// The size of a request line with its headers.
pub const HEADER_BYTES: usize = 64 << 10;
/// Open connections.
pub const CONNECTIONS: usize = 256;
/// Connections past the limit that are still told so. Any more are closed.
pub const REFUSED_CONNECTIONS: usize = 64;
/// The time for a handshake, for headers, or for the next piece of a body.
pub const READ_TIME: Duration = Duration::from_secs(10);
/// The time for a whole body.
pub const BODY_TIME: Duration = Duration::from_secs(300);
/// The time that a client may leave a reply unread.
pub const WRITE_TIME: Duration = Duration::from_secs(30);
/// The errors that one reply lists.
pub const LISTED_ERRORS: usize = 100;
