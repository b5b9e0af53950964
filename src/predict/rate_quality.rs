//! Quality against bit rate, before encoding: mean SSIM grows with the logarithm of the rate.

/// A bit rate and the mean SSIM of an encode at it.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct TestEncode {
    pub kbps: f64,
    pub ssim: f64,
}

/// `ssim = slope * ln(kbps) + intercept`.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub struct RateCurve {
    pub slope: f64,
    pub intercept: f64,
}

/// The published curves of eight film trailers, as H.264 Baseline at CIF and 25 frames a second.
pub const REFERENCE_CURVES: [(&str, RateCurve); 8] = [
    ("Mobile", RateCurve { slope: 0.1295, intercept: 0.1274 }),
    ("Imax", RateCurve { slope: 0.0563, intercept: 0.6411 }),
    ("M.I. 3", RateCurve { slope: 0.0668, intercept: 0.5747 }),
    ("Da Vinci Code", RateCurve { slope: 0.0474, intercept: 0.6974 }),
    ("Warren", RateCurve { slope: 0.0738, intercept: 0.5210 }),
    ("Nasa", RateCurve { slope: 0.0950, intercept: 0.3892 }),
    ("BBC Africa", RateCurve { slope: 0.1098, intercept: 0.2702 }),
    ("Superman", RateCurve { slope: 0.0282, intercept: 0.8167 }),
];

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum FitError {
    #[error("a curve needs test encodes at two or more different bit rates above zero")]
    TooFewRates,
    #[error("SSIM does not rise with the bit rate in these test encodes: spread their rates further apart")]
    NotRising,
}

impl RateCurve {
    /// The least-squares curve through encodes of one clip.
    pub fn fit(encodes: &[TestEncode]) -> Result<Self, FitError> {
        if encodes.iter().any(|encode| encode.kbps <= 0.0) || encodes.iter().all(|other| other.kbps == encodes[0].kbps)
        {
            return Err(FitError::TooFewRates);
        }
        let mean = |of: &dyn Fn(&TestEncode) -> f64| encodes.iter().map(of).sum::<f64>() / encodes.len() as f64;
        let (log_rate, ssim) = (mean(&|encode| encode.kbps.ln()), mean(&|encode| encode.ssim));
        let slope = mean(&|encode| (encode.kbps.ln() - log_rate) * (encode.ssim - ssim))
            / mean(&|encode| (encode.kbps.ln() - log_rate).powi(2));
        if slope > 0.0 { Ok(Self { slope, intercept: ssim - slope * log_rate }) } else { Err(FitError::NotRising) }
    }

    /// Of some named curves, the one that passes closest to a test encode.
    pub fn nearest<Name>(curves: &[(Name, Self)], encode: TestEncode) -> Option<&(Name, Self)> {
        let miss = |curve: &Self| (curve.unbounded_ssim(encode.kbps) - encode.ssim).abs();
        curves.iter().min_by(|(_, one), (_, other)| miss(one).total_cmp(&miss(other)))
    }

    /// The mean SSIM at a bit rate.
    pub fn ssim(&self, kbps: f64) -> f64 {
        self.unbounded_ssim(kbps).clamp(0.0, 1.0)
    }

    /// The bit rate that reaches a mean SSIM.
    pub fn kbps(&self, ssim: f64) -> f64 {
        ((ssim - self.intercept) / self.slope).exp()
    }

    fn unbounded_ssim(&self, kbps: f64) -> f64 {
        self.slope * kbps.ln() + self.intercept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_test_encode_gives_the_published_bit_rates() {
        let (name, curve) = RateCurve::nearest(&REFERENCE_CURVES, TestEncode { kbps: 100.0, ssim: 0.8 }).unwrap();
        assert_eq!(*name, "BBC Africa");
        for (ssim, kbps) in [(0.7, 50.12), (0.8, 124.60), (0.9, 309.79)] {
            assert!((curve.kbps(ssim) - kbps).abs() < 0.01, "{ssim}: {}", curve.kbps(ssim));
        }
    }

    #[test]
    fn a_fit_recovers_the_curve_of_its_points() {
        let (_, curve) = REFERENCE_CURVES[5];
        let fitted = RateCurve::fit(&[50.0, 120.0, 400.0].map(|kbps| TestEncode { kbps, ssim: curve.ssim(kbps) }));
        let fitted = fitted.unwrap();
        assert!((fitted.slope - curve.slope).abs() < 1e-12 && (fitted.intercept - curve.intercept).abs() < 1e-12);
    }

    #[test]
    fn encodes_that_fix_no_rising_curve_are_refused() {
        let at = |kbps, ssim| TestEncode { kbps, ssim };
        assert_eq!(RateCurve::fit(&[]), Err(FitError::TooFewRates));
        assert_eq!(RateCurve::fit(&[at(100.0, 0.8), at(100.0, 0.9)]), Err(FitError::TooFewRates));
        assert_eq!(RateCurve::fit(&[at(0.0, 0.8), at(100.0, 0.9)]), Err(FitError::TooFewRates));
        assert_eq!(RateCurve::fit(&[at(100.0, 0.9), at(200.0, 0.8)]), Err(FitError::NotRising));
    }
}
