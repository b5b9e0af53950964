//! A receiver that can reconstruct one frame while it parses the next.

use std::sync::Arc;
use std::thread::JoinHandle;

use super::renderer::{Rendered, Renderer};
use super::sequencer::Sequencer;
use super::{Decoded, Method, Output, Receiver};
use crate::h264::Unsupported;
use crate::transport::{AccessUnit, Nanos};

/// Below this, starting a thread costs more than it saves.
const LEAST_MACROBLOCKS: usize = 1200;

/// Gives the same frames as a [`Receiver`]; with `threaded` set, large ones come out one frame later.
pub struct Overlapped {
    receiver: Receiver,
    pub threaded: bool,
    in_flight: Option<JoinHandle<(Renderer, Rendered)>>,
}

impl Overlapped {
    pub fn new(method: Method) -> Self {
        Self { receiver: Receiver::new(method), threaded: false, in_flight: None }
    }

    pub fn sequencer(&self) -> &Sequencer {
        &self.receiver.sequencer
    }

    /// The frame rate that the container states, which helps to count lost frames until the stream has shown its own.
    pub fn set_frame_duration(&mut self, duration: Option<Nanos>) {
        self.receiver.sequencer.set_frame_duration(duration);
    }

    pub fn push(&mut self, unit: &AccessUnit) -> Result<(), Unsupported> {
        let result = self.receiver.sequencer.push(unit, &[]);
        if !self.receiver.sequencer.has_steps() {
            return result;
        }
        self.wait();
        if self.threaded
            && self.sequencer().sequence().is_some_and(|sequence| sequence.size.macroblocks() >= LEAST_MACROBLOCKS)
        {
            let (mut renderer, steps) = (self.receiver.renderer.clone(), self.receiver.sequencer.take_steps());
            self.in_flight = Some(std::thread::spawn(move || {
                let rendered = renderer.run(steps);
                (renderer, rendered)
            }));
        } else {
            self.receiver.render();
        }
        result
    }

    /// Nothing stamped before `time` will arrive: shows what is due by then.
    pub fn advance_to(&mut self, time: Nanos) {
        self.receiver.sequencer.advance_to(time);
        self.catch_up();
    }

    pub fn drain(&mut self) {
        self.receiver.sequencer.drain();
        self.catch_up();
    }

    /// Forgets all but the parameter sets, as after a seek.
    pub fn flush(&mut self) {
        self.wait();
        let sequencer = self.receiver.sequencer.restarted();
        self.receiver = Receiver::new(self.receiver.renderer.method());
        self.receiver.sequencer = sequencer;
    }

    /// The frames finished since the last call, in decoding order.
    pub fn take_decoded(&mut self) -> Vec<Arc<Decoded>> {
        self.receiver.take_decoded()
    }

    pub fn pop(&mut self) -> Option<Output> {
        self.receiver.pop()
    }

    fn catch_up(&mut self) {
        self.wait();
        self.receiver.render();
    }

    fn wait(&mut self) {
        if let Some(thread) = self.in_flight.take() {
            let (renderer, rendered) = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            self.receiver.renderer = renderer;
            self.receiver.accept(rendered);
        }
    }
}

impl Drop for Overlapped {
    fn drop(&mut self) {
        if let Some(thread) = self.in_flight.take() {
            // A panic there has been reported already, and nothing is left to do about it.
            let _ = thread.join();
        }
    }
}
