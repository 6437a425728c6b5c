//! Who may ask for what: bearer tokens, and keeping web pages out.

use std::fs;
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use hyper::StatusCode;
use hyper::header::{self, HeaderMap};
use hyper::http::uri::Authority;
use seam_config::{Api, Listen, Metrics, Tls};
use subtle::ConstantTimeEq;
use tokio_rustls::TlsAcceptor;

use super::{Failure, transport};

/// What a request needs to be allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Need {
    Nothing,
    Read,
    Write,
}

/// The credentials of one listener, as read from their files.
pub(crate) struct Gate {
    /// With none, whoever can connect may do anything.
    tokens: Vec<(String, Need)>,
    /// Whether a browser on this machine could take the listener for a web site.
    on_loopback: bool,
    pub tls: Option<TlsAcceptor>,
}

impl Gate {
    pub fn of_api(api: &Api) -> Result<Self> {
        let tokens = [(&api.token_file, Need::Write), (&api.read_token_file, Need::Read)];
        Self::load(&api.listen, &tokens, api.tls.as_ref()).context("[api]")
    }

    pub fn of_metrics(metrics: &Metrics) -> Result<Self> {
        let tokens = [(&metrics.token_file, Need::Read)];
        Self::load(&metrics.listen, &tokens, metrics.tls.as_ref()).context("[metrics]")
    }

    fn load(listen: &Listen, files: &[(&Option<String>, Need)], tls: Option<&Tls>) -> Result<Self> {
        let mut tokens: Vec<(String, Need)> = Vec::new();
        for (path, allows) in files {
            let Some(token) = path.as_deref().map(read_token).transpose()? else { continue };
            ensure!(tokens.iter().all(|(other, _)| *other != token), "both tokens are the same");
            tokens.push((token, *allows));
        }
        let on_loopback = matches!(listen, Listen::Tcp(_)) && listen.is_local();
        Ok(Self { tokens, on_loopback, tls: tls.map(transport::acceptor).transpose()? })
    }

    /// Refuses a request that lacks what it needs.
    pub fn admit(&self, headers: &HeaderMap, need: Need) -> Result<(), Failure> {
        let forbidden = |detail| Err(Failure::new(StatusCode::FORBIDDEN, detail));
        // A form can POST anywhere without asking first, but the browser says where it came from.
        if headers.contains_key(header::ORIGIN) {
            return forbidden("requests from web pages are refused, and this one has an Origin");
        }
        if self.tokens.is_empty() {
            // A page whose own name is made to resolve to 127.0.0.1 still sends that name.
            if self.on_loopback && !names_loopback(headers) {
                return forbidden("Host must be localhost or a loopback address");
            }
            return Ok(());
        }
        match self.allowed(headers) {
            allowed if allowed >= need => Ok(()),
            Need::Read => forbidden("this token allows only reading"),
            _ => {
                Err(Failure::new(StatusCode::UNAUTHORIZED, "the bearer token is missing or wrong")
                    .with(header::WWW_AUTHENTICATE, "Bearer"))
            }
        }
    }

    fn allowed(&self, headers: &HeaderMap) -> Need {
        let credentials = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let shown = match credentials.and_then(|text| text.split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => token.trim(),
            _ => return Need::Nothing,
        };
        let matches = |token: &str| bool::from(token.as_bytes().ct_eq(shown.as_bytes()));
        let matching = self.tokens.iter().filter(|(token, _)| matches(token));
        matching.map(|(_, allows)| *allows).max().unwrap_or(Need::Nothing)
    }
}

fn names_loopback(headers: &HeaderMap) -> bool {
    // Every browser sends a Host.
    let Some(host) = headers.get(header::HOST) else { return true };
    Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        let address = host.parse::<IpAddr>();
        host.eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.to_canonical().is_loopback())
    })
}

/// Reads the token that a file holds. No error quotes it.
pub(crate) fn read_token(path: &str) -> Result<String> {
    let text =
        fs::read_to_string(path).with_context(|| format!("cannot read the token in {path}"))?;
    let token = text.trim();
    let valid = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    ensure!(valid, "{path} must hold one token of printable ASCII with no spaces");
    Ok(token.into())
}
