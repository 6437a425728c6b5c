//! A client of the API, for commands, benchmarks and tests.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper::{HeaderMap, Request, Response, header};
use hyper_util::rt::TokioIo;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use crate::http::{read_token, transport};

const CONNECT_TIME: Duration = Duration::from_secs(10);

/// Percent-encodes one key of a path, or one value of a query.
pub fn encode(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED).to_string()
}

/// A router's API.
pub struct Client {
    runtime: Runtime,
    /// `HOST:PORT` or `unix:PATH`.
    address: String,
    token: Option<String>,
    tls: Option<TlsConnector>,
}

/// A reply whose body is still to be read.
pub struct Answer<'a> {
    runtime: &'a Runtime,
    response: Response<Incoming>,
}

impl Client {
    /// A client of `HOST:PORT`, `unix:PATH` or a URL. With `ca`, it speaks TLS and trusts the
    /// authorities in that file; an `https` URL without one goes by the system's.
    pub fn new(address: &str, token_file: Option<&str>, ca: Option<&Path>) -> Result<Self> {
        let (scheme, address) = address.split_once("://").unwrap_or(("", address));
        let system = Path::new("/etc/ssl/certs/ca-certificates.crt");
        let ca = ca.or((scheme == "https").then_some(system));
        Ok(Self {
            runtime: Builder::new_current_thread().enable_all().build()?,
            address: address.trim_end_matches('/').into(),
            token: token_file.map(read_token).transpose()?,
            tls: ca.map(transport::connector).transpose()?,
        })
    }

    /// Reads `target`, a path with its query. A refusal is an error.
    pub fn get(&self, target: &str) -> Result<Value> {
        self.send("GET", target, &[], Bytes::new())?.accepted()?.json()
    }

    /// Sends a JSON body.
    pub fn send_json(&self, method: &str, target: &str, body: &Value) -> Result<Answer<'_>> {
        self.send(method, target, &[("content-type", "application/json")], body.to_string())
    }

    /// Sends any request.
    pub fn send(
        &self,
        method: &str,
        target: &str,
        headers: &[(&str, &str)],
        body: impl Into<Bytes>,
    ) -> Result<Answer<'_>> {
        let mut request = Request::builder().method(method).uri(target);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let mut request = request.body(Full::new(body.into()))?;
        request.headers_mut().entry(header::HOST).or_insert(self.authority().parse()?);
        if let Some(token) = &self.token {
            request.headers_mut().insert(header::AUTHORIZATION, format!("Bearer {token}").parse()?);
        }
        let response = self.runtime.block_on(self.exchange(request));
        let response =
            response.with_context(|| format!("no answer from Seam at {}", self.address))?;
        Ok(Answer { runtime: &self.runtime, response })
    }

    async fn exchange(&self, request: Request<Full<Bytes>>) -> Result<Response<Incoming>> {
        let stream = timeout(CONNECT_TIME, self.connect()).await??;
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(sender.send_request(request).await?)
    }

    async fn connect(&self) -> Result<Box<dyn transport::Stream>> {
        let stream = transport::connect(&self.address).await?;
        let Some(tls) = &self.tls else { return Ok(stream) };
        let host = self.authority().rsplit_once(':').map_or(self.authority(), |(host, _)| host);
        let name = host.trim_matches(['[', ']']).to_owned().try_into()?;
        Ok(Box::new(tls.connect(name, stream).await?))
    }

    fn authority(&self) -> &str {
        if self.address.starts_with("unix:") { "localhost" } else { &self.address }
    }
}

impl Answer<'_> {
    /// Its status code.
    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    /// The value of a header.
    pub fn header(&self, name: &str) -> Option<String> {
        let headers: &HeaderMap = self.response.headers();
        Some(headers.get(name)?.to_str().ok()?.into())
    }

    /// Itself, or else the refusal as an error with a line for each cause.
    pub fn accepted(self) -> Result<Self> {
        let status = self.response.status();
        if status.is_success() {
            return Ok(self);
        }
        let problem = self.json().with_context(|| status)?;
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let mut lines = vec![text(&problem["detail"])];
        for error in problem["errors"].as_array().into_iter().flatten().skip(1) {
            let line = error["line"].as_u64().map(|line| format!("line {line}"));
            let parts = [line.unwrap_or_default(), text(&error["key"]), text(&error["cause"])];
            lines.push(
                parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": "),
            );
        }
        Err(anyhow!(lines.join("\n")))
    }

    /// Its body, as JSON.
    pub fn json(self) -> Result<Value> {
        let mut bytes = Vec::new();
        self.copy_to(&mut bytes)?;
        serde_json::from_slice(&bytes).context("the reply is not JSON")
    }

    /// Writes its body out, each piece as soon as it comes.
    pub fn copy_to(mut self, out: &mut dyn Write) -> Result<()> {
        while let Some(frame) = self.runtime.block_on(self.response.body_mut().frame()) {
            out.write_all(
                &frame.context("the reply was cut short")?.into_data().unwrap_or_default(),
            )?;
            out.flush()?;
        }
        Ok(())
    }
}
