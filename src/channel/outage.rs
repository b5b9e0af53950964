//! Outage on a fading link: a packet is lost if the capacity at its power falls below the link's rate.

/// A link whose gain is drawn afresh for each packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outage {
    /// G: the power in watts that just carries the rate at the mean gain.
    pub threshold: f64,
    /// The Nakagami shape, 0.5 or more; 1 is Rayleigh fading.
    pub nakagami_m: f64,
}

impl Outage {
    /// `noise_power` is N0·W over the mean gain, in watts; `bandwidth` is in Hz and `bitrate` in bit/s.
    pub fn new(noise_power: f64, bandwidth: f64, bitrate: f64, nakagami_m: f64) -> Self {
        Self { threshold: noise_power * (libm::exp2(bitrate / bandwidth) - 1.0), nakagami_m }
    }

    /// The chance of losing a packet sent at `power` watts.
    pub fn loss(&self, power: f64) -> f64 {
        if power == f64::INFINITY {
            return 0.0;
        }
        if power > 0.0 { gamma_p(self.nakagami_m, self.nakagami_m * self.threshold / power) } else { 1.0 }
    }

    /// The power at which the chance of loss is `loss`.
    pub fn power_for(&self, loss: f64) -> f64 {
        if loss <= 0.0 {
            return f64::INFINITY;
        }
        if loss >= 1.0 {
            return 0.0;
        }
        // Bisects the exponent of the fade margin.
        let (mut low, mut high) = (-64.0, 256.0);
        for _ in 0..64 {
            let middle = (low + high) / 2.0;
            if self.loss(self.threshold * libm::exp2(middle)) > loss { low = middle } else { high = middle }
        }
        self.threshold * libm::exp2(high)
    }
}

/// The regularised lower incomplete gamma function, by its power series (DLMF 8.7.1).
fn gamma_p(shape: f64, x: f64) -> f64 {
    if shape == 1.0 {
        return -libm::expm1(-x);
    }
    // Out here the upper tail is below rounding, and the series would be long.
    if x > shape + 10.0 * shape.sqrt() + 40.0 {
        return 1.0;
    }
    let mut term = libm::exp(shape * libm::log(x) - x - libm::lgamma(shape + 1.0));
    let (mut sum, mut divisor) = (term, shape);
    while term > sum * f64::EPSILON {
        divisor += 1.0;
        term *= x / divisor;
        sum += term;
    }
    sum.min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_published_link_has_its_threshold() {
        let link = Outage::new(6.0, 5e6, 150e3, 1.0);
        assert!((link.threshold - 0.12607).abs() < 5e-6);
        assert!((link.loss(1.0) - (1.0 - (-link.threshold).exp())).abs() < 1e-15);
    }

    #[test]
    fn the_gamma_function_meets_its_closed_forms() {
        for x in [0.0, 1e-6, 0.3, 1.0, 7.0, 10.0, 35.0, 80.0, 1e9] {
            assert!((gamma_p(0.5, x) - libm::erf(x.sqrt())).abs() < 1e-12, "{x}");
            let poisson: f64 = (0..10).map(|k| x.powi(k) * (-x).exp() / libm::tgamma(f64::from(k + 1))).sum();
            assert!((gamma_p(10.0, x) - (1.0 - poisson)).abs() < 1e-12, "{x}");
        }
    }

    #[test]
    fn power_for_inverts_loss() {
        for nakagami_m in [0.5, 1.0, 2.5, 10.0] {
            let link = Outage { threshold: 0.2, nakagami_m };
            for loss in [0.0, 1e-6, 0.01, 0.5, 0.999, 1.0] {
                assert!((link.loss(link.power_for(loss)) - loss).abs() <= loss * 1e-9, "{nakagami_m} {loss}");
            }
        }
    }
}
