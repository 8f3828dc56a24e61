//! A [tower](https://docs.rs/tower) layer, for axum, tonic or hyper, that gives each request the
//! deadline which its headers ask for.
//!
//! ```text
//! let limits = AdmitOptions::new().default_budget(Duration::from_secs(2));
//! let app = Router::new().route("/", get(handler)).layer(DeadlineLayer::new(limits));
//!
//! async fn handler(Extension(budget): Extension<Budget>) { .. }
//! ```

use crate::headers::{AdmitOptions, Header, Trail, OUTCOME};
use crate::with_tokio::CancelOnDrop;
use crate::{Deadline, Error, Result, Token};
use http::{HeaderMap, HeaderName, HeaderValue, Request, Response, StatusCode};
use std::future::{ready, Future};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

/// A request's limit, which [`DeadlineLayer`] puts in its extensions.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Budget {
    /// It stops at the deadline, and is cancelled if the server drops the request unanswered, as
    /// when the client has gone. Give it to [`spawn_blocking`](crate::spawn_blocking).
    pub token: Token,
    /// Where the deadline came from.
    pub trail: Trail,
}

impl Budget {
    /// The request's deadline; in the past once its token has stopped.
    pub fn deadline(&self) -> Deadline {
        self.token.deadline().unwrap_or_else(|_| Deadline::now())
    }

    /// Writes the time that is left into the headers of a request to the next service, in place of
    /// any earlier value.
    pub fn write(&self, header: Header, headers: &mut HeaderMap) -> Result<()> {
        const INVALID: Error = Error::Os(libc::EINVAL);
        let name = HeaderName::from_bytes(header.name().as_bytes()).map_err(|_| INVALID)?;
        match header.format(self.deadline(), &self.trail)? {
            Some(value) => headers.insert(name, value.try_into().map_err(|_| INVALID)?),
            None => headers.remove(name),
        };
        Ok(())
    }
}

/// Admits each request within a server's limits, and gives it a [`Budget`].
///
/// One that has expired, or has made too many hops, is answered with 503 and never reaches the inner
/// service. If the deadline comes before the response, the answer is 504, and the inner
/// service's future or late response is dropped. A body that streams on after the response isn't limited.
#[derive(Clone, Debug)]
pub struct DeadlineLayer(Arc<AdmitOptions>);

impl DeadlineLayer {
    /// A layer with those limits.
    pub fn new(limits: AdmitOptions) -> DeadlineLayer {
        DeadlineLayer(Arc::new(limits))
    }
}

impl<S> tower_layer::Layer<S> for DeadlineLayer {
    type Service = DeadlineService<S>;

    fn layer(&self, inner: S) -> DeadlineService<S> {
        DeadlineService { inner, limits: Arc::clone(&self.0) }
    }
}

/// The service that [`DeadlineLayer`] makes.
#[derive(Clone, Debug)]
pub struct DeadlineService<S> {
    inner: S,
    limits: Arc<AdmitOptions>,
}

fn empty_response<B: Default>(status: StatusCode) -> Response<B> {
    let mut response = Response::default();
    *response.status_mut() = status;
    response
}

impl<S> DeadlineService<S> {
    /// The error is the response, and its value for [`OUTCOME`].
    fn admit(&self, headers: &HeaderMap) -> Result<Budget, (StatusCode, Option<&'static str>)> {
        let fields = headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes()));
        let carried = self.limits.admit(fields).map_err(|refusal| {
            let status = StatusCode::from_u16(refusal.status);
            (status.unwrap_or(StatusCode::SERVICE_UNAVAILABLE), Some(refusal.outcome))
        })?;
        let token = Token::expiring(carried.deadline);
        let token = token.map_err(|_| (StatusCode::INTERNAL_SERVER_ERROR, None))?;
        Ok(Budget { token, trail: carried.trail })
    }
}

impl<S, In, Out> tower_service::Service<Request<In>> for DeadlineService<S>
where
    S: tower_service::Service<Request<In>, Response = Response<Out>>,
    S::Future: Send + 'static,
    S::Error: Send + 'static,
    Out: Default + Send + 'static,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Out>, S::Error>> + Send>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<In>) -> Self::Future {
        let budget = match self.admit(request.headers()) {
            Ok(budget) => budget,
            Err((status, outcome)) => {
                let mut response = empty_response(status);
                if let Some(outcome) = outcome {
                    response.headers_mut().insert(OUTCOME, HeaderValue::from_static(outcome));
                }
                return Box::pin(ready(Ok(response)));
            }
        };
        let token = budget.token.clone();
        let mut unanswered = CancelOnDrop(Some(token.clone()));
        request.extensions_mut().insert(budget);
        let response = self.inner.call(request);
        Box::pin(async move {
            let status = match token.run(response).await {
                // The handler has seen the deadline too, and it is luck that it was the quicker.
                Ok(Ok(_)) if token.check() == Err(Error::TimedOut) => StatusCode::GATEWAY_TIMEOUT,
                Ok(response) => {
                    unanswered.0.take();
                    return response;
                }
                Err(Error::TimedOut) => StatusCode::GATEWAY_TIMEOUT,
                Err(Error::Cancelled) => StatusCode::SERVICE_UNAVAILABLE,
                Err(Error::Os(_)) => StatusCode::INTERNAL_SERVER_ERROR,
            };
            drop(unanswered);
            Ok(empty_response(status))
        })
    }
}
