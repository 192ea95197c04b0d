//! The byte streams between a socket or a port and tokio-modbus.

use super::sieve::Sieve;
use std::{
    io,
    pin::Pin,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    task::{Context as TaskContext, Poll, Waker, ready},
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin + std::fmt::Debug> Stream for T {}

/// A stream that can still be reached after tokio-modbus has taken it.
#[derive(Clone, Debug)]
pub struct Shared(pub Arc<Mutex<dyn Stream>>);

impl Shared {
    fn with<R>(&self, action: impl FnOnce(Pin<&mut dyn Stream>) -> R) -> R {
        action(Pin::new(&mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Throws away whatever has arrived unasked. False if the other end has closed or will not fall silent.
    pub fn drain(&self) -> bool {
        let mut bytes = [0; 512];
        for _ in 0..16 {
            let mut buffer = ReadBuf::new(&mut bytes);
            match self.with(|stream| stream.poll_read(&mut TaskContext::from_waker(Waker::noop()), &mut buffer)) {
                Poll::Pending => return true,
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {}
                Poll::Ready(_) => return false,
            }
        }
        false
    }
}

impl AsyncRead for Shared {
    fn poll_read(self: Pin<&mut Self>, context: &mut TaskContext, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_read(context, buffer))
    }
}

impl AsyncWrite for Shared {
    fn poll_write(self: Pin<&mut Self>, context: &mut TaskContext, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.with(|stream| stream.poll_write(context, bytes))
    }

    // A serial port's flush blocks the thread until the bytes are on the wire, and nothing is buffered here.
    fn poll_flush(self: Pin<&mut Self>, _: &mut TaskContext) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut TaskContext) -> Poll<io::Result<()>> {
        self.with(|stream| stream.poll_shutdown(context))
    }
}

/// An RTU stream that gives tokio-modbus nothing but whole replies.
#[derive(Debug)]
pub struct Sieved {
    stream: Shared,
    sieve: Arc<Mutex<Sieve>>,
    reply: Vec<u8>,
}

pub fn locked(sieve: &Mutex<Sieve>) -> MutexGuard<'_, Sieve> {
    sieve.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Sieved {
    pub fn new(stream: Shared, sieve: Arc<Mutex<Sieve>>) -> Self {
        Self { stream, sieve, reply: Vec::new() }
    }
}

impl AsyncRead for Sieved {
    fn poll_read(self: Pin<&mut Self>, context: &mut TaskContext, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.reply.is_empty() {
            let mut bytes = [0; 512];
            let mut heard = ReadBuf::new(&mut bytes);
            ready!(Pin::new(&mut this.stream).poll_read(context, &mut heard))?;
            if heard.filled().is_empty() {
                return Poll::Ready(Ok(()));
            }
            let Some(reply) = locked(&this.sieve).hear(heard.filled()) else {
                // Yielding lets the timeout end a line that never falls silent.
                context.waker().wake_by_ref();
                return Poll::Pending;
            };
            this.reply = reply;
        }
        let count = this.reply.len().min(buffer.remaining());
        buffer.put_slice(this.reply.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Sieved {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut TaskContext, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let count = ready!(Pin::new(&mut self.stream).poll_write(context, bytes))?;
        locked(&self.sieve).sent(&bytes[..count]);
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut TaskContext) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut TaskContext) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
