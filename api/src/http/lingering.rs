//! Lets a client finish sending a body that we have already refused. Most clients read no reply until they
//! have, and would see a broken pipe in place of the 401 or 413.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt};
use poem::http::header;
use poem::{Body, Request};
use tokio_util::bytes::Bytes;

use crate::wire::declared_length;

const LONGEST: Duration = Duration::from_secs(10);

struct Lingering(Option<BoxStream<'static, std::io::Result<Bytes>>>);

pub fn linger(mut request: Request) -> Request {
    if declared_length(&request).is_some_and(|length| length > 0)
        || request.headers().contains_key(header::TRANSFER_ENCODING)
    {
        let body = Lingering(Some(request.take_body().into_bytes_stream().boxed()));
        request.set_body(Body::from_bytes_stream(body));
    }
    request
}

impl Stream for Lingering {
    type Item = std::io::Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some(rest) = &mut self.0 else { return Poll::Ready(None) };
        let chunk = ready!(rest.poll_next_unpin(context));
        if !matches!(chunk, Some(Ok(_))) {
            self.0 = None;
        }
        Poll::Ready(chunk)
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let (Some(mut rest), Ok(runtime)) = (self.0.take(), tokio::runtime::Handle::try_current()) {
            runtime.spawn(tokio::time::timeout(LONGEST, async move {
                while let Some(Ok(_)) = rest.next().await {}
            }));
        }
    }
}
