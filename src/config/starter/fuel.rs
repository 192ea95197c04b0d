//! The fuel of a new site, in the unit that it is sold in.

use crate::{
    math::round_to,
    plant::{FuelKind, FuelUnit},
};

#[derive(Clone, Debug, Default, clap::Args)]
pub struct FuelOutline {
    /// What the genset burns [default: diesel]
    #[arg(long = "fuel", value_name = "FUEL")]
    pub kind: Option<FuelKind>,
    /// The unit that it is sold in [default: litres]
    #[arg(long = "fuel-unit", value_name = "UNIT")]
    pub unit: Option<FuelUnit>,
    /// What one of those costs, delivered. The other costs are guessed in proportion
    #[arg(long = "fuel-price", value_name = "PRICE")]
    pub price: Option<f64>,
    /// The same for a litre
    #[arg(long = "fuel-cost-per-litre", value_name = "PRICE", conflicts_with = "price")]
    pub cost_per_litre: Option<f64>,
    /// The size of the fuel tank, in that unit
    #[arg(long = "fuel-tank-size", value_name = "AMOUNT")]
    pub tank_size: Option<f64>,
    /// The same in litres
    #[arg(long = "fuel-tank-litres", value_name = "LITRES", conflicts_with = "tank_size")]
    pub tank_litres: Option<f64>,
}

impl FuelOutline {
    fn litres_in_one(&self) -> f64 {
        self.unit.unwrap_or_default().litres(self.kind.unwrap_or_default())
    }

    fn is_in_litres(&self) -> bool {
        self.unit.unwrap_or_default() == FuelUnit::Litres
    }

    pub fn unit_name(&self) -> &'static str {
        self.unit.unwrap_or_default().name()
    }

    pub fn given_price(&self) -> Option<f64> {
        self.price.or(self.cost_per_litre.map(|price| round_to(price * self.litres_in_one(), 6)))
    }

    /// In dollars.
    fn usual_price(&self) -> f64 {
        let per_litre = if self.kind == Some(FuelKind::Propane) { 0.9 } else { 1.5 };
        round_to(per_litre * self.litres_in_one(), 2)
    }

    /// The site's money for a dollar. The price of fuel is the only measure of that.
    pub fn money_per_dollar(&self) -> f64 {
        self.given_price().map_or(1.0, |price| price / self.usual_price())
    }

    pub fn price_line(&self) -> String {
        let key = if self.is_in_litres() { "fuel_cost_per_litre" } else { "fuel_price" };
        match self.given_price() {
            Some(price) => format!("{key} = {price} # delivered"),
            None => format!("{key} = {} # CHECK: delivered", self.usual_price()),
        }
    }

    pub fn tank_line(&self) -> Option<String> {
        let size = self.tank_size.or(self.tank_litres.map(|litres| round_to(litres / self.litres_in_one(), 3)))?;
        Some(format!("fuel_tank_{} = {size}", if self.is_in_litres() { "litres" } else { "size" }))
    }

    /// For `[site]`.
    pub fn site_lines(&self) -> String {
        fn line(key: &str, value: Option<impl clap::ValueEnum>) -> String {
            let name = value.and_then(|value| value.to_possible_value());
            name.map_or(String::new(), |name| format!("{key} = \"{}\"\n", name.get_name().replace('-', "_")))
        }
        line("fuel", self.kind) + &line("fuel_unit", self.unit)
    }

    /// That of a usual small engine of this rating.
    pub fn curve(&self, kw: f64) -> [[f64; 2]; 4] {
        // Load, and litres an hour, for each kW of its rating.
        let usual = match self.kind.unwrap_or_default() {
            FuelKind::Diesel => [[0.3, 0.135], [0.5, 0.18], [0.75, 0.245], [1.0, 0.315]],
            FuelKind::Petrol => [[0.3, 0.28], [0.5, 0.35], [0.75, 0.45], [1.0, 0.56]],
            FuelKind::Propane => [[0.3, 0.4], [0.5, 0.5], [0.75, 0.64], [1.0, 0.8]],
        };
        usual.map(|[load, litres]| [kw * load, kw * litres / self.litres_in_one()].map(|value| round_to(value, 4)))
    }
}
