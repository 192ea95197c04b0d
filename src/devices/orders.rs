//! What a transport is handed for one device.

/// What one device is to be told. What is absent is not written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Orders {
    pub run: Option<bool>,
    pub repeat_stop: bool,
    pub power_kw: Option<f64>,
    pub limit_share: Option<f64>,
    pub shed: Option<bool>,
    pub rated_kw: f64,
}
