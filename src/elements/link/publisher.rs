//! A channel's end of the link.

use std::sync::atomic::Ordering;

use super::{Counts, Event, Fates, Link, Sent};

/// Another channel publishes on the link.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "Another channel already sends video on this link, so probes will not see this one. Give each stream's elements \
     their own name in the `link` property"
)]
pub struct Taken;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Claim {
    NotYet,
    Held,
    Refused,
}

/// Lives for one run of a channel, from PAUSED to READY.
pub struct Publisher {
    link: Link,
    claim: Claim,
}

impl Publisher {
    pub fn new(link: Link) -> Self {
        // Probes stop before the channel does, so the end of its last run may still wait for them.
        if !link.0.claimed.load(Ordering::SeqCst) && link.0.used.swap(false, Ordering::SeqCst) {
            link.0.powers.lock().unwrap().clear();
            link.each_inbox(|inbox| inbox.push(Event::Flush));
        }
        Self { link, claim: Claim::NotYet }
    }

    pub fn link(&self) -> &Link {
        &self.link
    }

    /// The first channel to send has the link. Any other is told so once, and ignored.
    pub fn send(&mut self, sent: Sent, fates: Fates) -> Result<(), Taken> {
        if self.claim == Claim::NotYet {
            if self.link.0.claimed.swap(true, Ordering::SeqCst) {
                self.claim = Claim::Refused;
                return Err(Taken);
            }
            self.claim = Claim::Held;
            self.link.0.used.store(true, Ordering::SeqCst);
        }
        self.publish(Event::Sent(sent, fates));
        Ok(())
    }

    /// Counts packets of a stream that carries no H.264.
    pub fn count_opaque(&self, counts: Counts) {
        self.link.each_inbox(|inbox| inbox.count_opaque(counts));
    }

    pub fn flush(&self) {
        self.publish(Event::Flush);
    }

    pub fn end(&self) {
        self.publish(Event::End);
    }

    fn publish(&self, event: Event) {
        if self.claim == Claim::Held
            && let Some((last, others)) = self.link.0.inboxes.lock().unwrap().split_last()
        {
            others.iter().for_each(|inbox| inbox.push(event.clone()));
            last.push(event);
        }
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        if self.claim == Claim::Held {
            self.link.0.claimed.store(false, Ordering::SeqCst);
        }
    }
}
