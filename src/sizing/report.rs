//! The answer for a terminal, and as one page that can be sent to a customer.

use super::{
    Answer, Question,
    answer::{DEARER_FUEL, Plan},
};
use crate::{
    backtest::{
        plot::{Line, figure, scatter},
        report::{escaped, head},
    },
    plant::{Plant, parts::Part, physics::Interval},
};
use std::fmt::{self, Write};

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

/// Plain text, in the order in which it is read.
pub struct Text {
    pub verdict: Vec<String>,
    pub table: Vec<Vec<String>>,
    pub remarks: Vec<String>,
}

fn name(part: Part) -> String {
    part.key().replace('_', " ")
}

fn whole(value: f64) -> String {
    let digits = format!("{:.0}", value.abs());
    let groups: Vec<&str> =
        digits.as_bytes().rchunks(3).rev().filter_map(|group| std::str::from_utf8(group).ok()).collect();
    format!("{}{}", if value <= -0.5 { "-" } else { "" }, groups.join(","))
}

/// What is added to the plant as it is, or on a new site all that is built.
fn purchase(plan: &Plan, now: Option<&Plan>) -> String {
    let of_part = |(&part, &size): (&Part, &f64)| {
        let (owned, unit, name) = (now.map_or(0.0, |now| now.sizes[&part]), part.unit(), name(part));
        let amount = crate::math::round_to(size - owned, 3);
        match part {
            _ if amount == 0.0 => None,
            Part::Genset if size == 0.0 => None,
            Part::Genset if owned > 0.0 => Some(format!("a genset of {size} {unit} instead")),
            _ => Some(format!("{amount} {unit} of {name}")),
        }
    };
    let parts: Vec<String> = plan.sizes.iter().filter_map(of_part).collect();
    let bought = if parts.is_empty() { "nothing".into() } else { parts.join(", ") };
    let drops_the_genset = now.is_some_and(has_a_genset) && !has_a_genset(plan);
    if drops_the_genset { format!("{bought}, and do without the genset") } else { bought }
}

fn has_a_genset(plan: &Plan) -> bool {
    plan.sizes.get(&Part::Genset).is_some_and(|&kw| kw > 0.0)
}

fn additions(answer: &Answer, now: &Plan, plant: &Plant) -> Vec<Vec<String>> {
    let (currency, site) = (&plant.site.currency, &plant.site);
    let mut headings = vec![
        "Add".into(),
        format!("costs, {currency}"),
        format!("saves {} a year", site.fuel_unit.name()),
        "hours a year".into(),
        format!("{currency} a year"),
        "pays back in".into(),
    ];
    let loses_load = answer.additions.iter().chain([now]).any(|plan| plan.lost_load_percent > 0.0);
    headings.extend(loses_load.then(|| "lost load, %".into()));
    let row = |plan: &Plan| {
        let litres = now.litres_per_year.zip(plan.litres_per_year).map(|(before, after)| before - after);
        let mut cells = vec![
            purchase(plan, Some(now)),
            whole(plan.investment),
            litres.map_or("-".into(), |litres| whole(litres / site.litres_per_fuel_unit())),
            whole(now.genset_hours_per_year - plan.genset_hours_per_year),
            whole(now.cost_per_year - plan.cost_per_year),
            plan.payback_years.map_or("never".into(), |years| format!("{years:.1} years")),
        ];
        cells.extend(loses_load.then(|| plan.lost_load_percent.to_string()));
        cells
    };
    let is_new = answer.best.sizes != now.sizes && answer.additions.iter().all(|plan| plan.sizes != answer.best.sizes);
    [headings].into_iter().chain(answer.additions.iter().chain(is_new.then_some(&answer.best)).map(row)).collect()
}

fn parts_of(plan: &Plan, plant: &Plant) -> Vec<Vec<String>> {
    let mut rows = vec![
        [&format!("In {}", plant.site.currency), "size", "bought", "replaced", "upkeep", "left at the end"]
            .map(str::to_owned)
            .to_vec(),
    ];
    for (part, costs) in plan.parts.iter().filter(|(part, _)| plan.sizes[part] > 0.0) {
        let costs = [costs.bought, costs.replaced, costs.upkeep, costs.left_at_the_end].map(whole);
        rows.push([name(*part), format!("{} {}", plan.sizes[part], part.unit())].into_iter().chain(costs).collect());
    }
    rows
}

pub fn text(answer: &Answer, plant: &Plant) -> Text {
    let (best, now) = (&answer.best, answer.as_it_is.as_ref());
    let money = |amount: f64| {
        format!("{}{}{}", if amount <= -0.5 { "-" } else { "" }, plant.site.currency, whole(amount.abs()))
    };
    let against = now
        .filter(|now| now.sizes != best.sizes)
        .map_or(String::new(), |now| format!(", against {} as it is", money(now.life_cost)));
    let fuel =
        best.litres_per_year.map_or(String::new(), |litres| format!(" and burns {}", plant.site.fuel_in_words(litres)));
    let mut verdict = vec![
        format!("{} {}.", if now.is_some() { "Add" } else { "Build a plant with" }, purchase(best, now)),
        format!(
            "Over {} years the plant then costs {} in today's money{against}.",
            answer.years,
            money(best.life_cost)
        ),
        format!("It loses {} % of the load.", best.lost_load_percent),
    ];
    let hours = whole(best.genset_hours_per_year);
    verdict.extend(has_a_genset(best).then(|| format!("In a year the genset runs for {hours} hours{fuel}.")));
    if let Some(now) = now.filter(|now| !now.keeps_the_limit) {
        verdict.push(format!("As it is, it loses {} %, which is beyond the limit.", now.lost_load_percent));
    }
    verdict.extend(
        (!best.keeps_the_limit)
            .then(|| "No plant that was tried keeps the limit on lost load, so allow larger sizes.".into()),
    );
    let otherwise = |plan: &Plan| {
        let choice = if plan.sizes == best.sizes {
            "the answer is the same".into()
        } else {
            format!("it is best to {} {}", if now.is_some() { "add" } else { "build" }, purchase(plan, now))
        };
        format!("{choice}, at {}", money(plan.life_cost))
    };
    let mut remarks = Vec::new();
    if has_a_genset(best) {
        let percent = 100.0 * (DEARER_FUEL - 1.0);
        remarks.push(format!("With fuel {percent:.0} % dearer {}.", otherwise(&answer.best_with_dearer_fuel)));
    }
    remarks.push(match &answer.best_in_the_worst_year {
        Some(plan) => format!("If every year were like the worst on record, {}.", otherwise(plan)),
        None => "With less than two years of history, nothing is known of a worse year.".into(),
    });
    remarks.extend(answer.considers_hydrogen.then(|| hydrogen_in_words(answer, plant)));
    if answer.hidden_solar_kwh > 0.0 {
        let kwh = whole(answer.hidden_solar_kwh);
        remarks
            .push(format!("A full battery hid some sun from the log, and an estimate of {kwh} kWh is added for it."));
    }
    if answer.missing_months.len() == MONTHS.len() {
        remarks.push("These few days stand for the whole year, which can mislead badly.".into());
    } else if !answer.missing_months.is_empty() {
        let months: Vec<&str> = answer.missing_months.iter().map(|&month| MONTHS[month as usize - 1]).collect();
        remarks.push(format!(
            "The history lacks {}. The other months stand for the whole year, which can mislead badly.",
            months.join(", ")
        ));
    }
    remarks.push(match answer.controller {
        "islet" => format!("Each figure comes from islet's own controller, in a simulation of {:.0} days of this site. No real hardware has been tried.", answer.history_days),
        _ => "These figures are for a controller that follows the load, and not for islet.".into(),
    });
    let table = now
        .filter(|now| !answer.additions.is_empty() || now.sizes != best.sizes)
        .map_or_else(|| parts_of(best, plant), |now| additions(answer, now, plant));
    Text { verdict, table, remarks }
}

fn hydrogen_in_words(answer: &Answer, plant: &Plant) -> String {
    let price = plant
        .gensets()
        .find_map(|genset| genset.fuel_cost_per_litre)
        .map(|price| price * plant.site.litres_per_fuel_unit());
    let at =
        |factor: f64| price.map_or(String::new(), |price| format!(", or {}{:.2}", plant.site.currency, factor * price));
    match answer.hydrogen_pays_from_fuel_times {
        Some(factor) if factor <= 0.5 => "Hydrogen pays even at half today's price of fuel.".into(),
        Some(factor) => format!("Hydrogen begins to pay at about {factor} times today's price of fuel{}.", at(factor)),
        None => "Hydrogen does not pay even at ten times today's price of fuel.".into(),
    }
}

fn write_table(html: &mut String, rows: &[Vec<String>]) -> fmt::Result {
    html.write_str("<table>")?;
    for row in rows {
        let cells: String = row[1..].iter().map(|cell| format!("<td>{}</td>", escaped(cell))).collect();
        write!(html, "<tr><th>{}</th>{cells}</tr>", escaped(&row[0]))?;
    }
    html.write_str("</table>")
}

/// Runs the best plant once more, for its year.
pub fn html(question: &Question, answer: &Answer) -> Result<String, fmt::Error> {
    let (plant, Text { verdict, table, remarks }) = (question.plant, text(answer, question.plant));
    let paragraphs =
        |lines: &[String]| lines.iter().map(|line| format!("<p>{}</p>", escaped(line))).collect::<String>();
    let title = plant
        .site
        .name
        .as_ref()
        .map_or("Which plant to build".into(), |name| format!("Which plant to build: {}", escaped(name)));
    let mut html =
        format!("{}<h1>{title}</h1><b>{}</b>{}", head(&title), paragraphs(&verdict[..1]), paragraphs(&verdict[1..]));
    write_table(&mut html, &table)?;
    html += &paragraphs(&remarks);
    if table != parts_of(&answer.best, plant) {
        html += "<h2>Its parts, over their life</h2>";
        write_table(&mut html, &parts_of(&answer.best, plant))?;
    }
    for part in question.open_parts() {
        let point = |plan: &Plan| (plan.sizes[&part], plan.life_cost);
        let others: Vec<(f64, f64)> = answer.all_tried.iter().filter(|plan| plan.keeps_the_limit).map(point).collect();
        let title = format!("Cost over its life, by the size of the {} in {}", name(part), part.unit());
        scatter(&mut html, &title, &others, point(&answer.best))?;
    }
    if answer.controller == "islet" {
        write_the_year(&mut html, question, answer)?;
    }
    Ok(html + "</html>\n")
}

fn write_the_year(html: &mut String, question: &Question, answer: &Answer) -> fmt::Result {
    let (weather, run) = (question.weather_for(&answer.best_sizes), question.run(&answer.best_sizes));
    let rows_a_day = (24.0 / question.plant.interval_hours()) as usize;
    let daily = |values: Vec<f64>| {
        values.chunks(rows_a_day).map(|day| day.iter().sum::<f64>() / day.len() as f64).collect::<Vec<f64>>()
    };
    let of_the_run = |value: fn(&Interval) -> f64| daily(run.intervals.iter().map(value).collect());
    let times_s: Vec<i64> = weather.iter().step_by(rows_a_day).map(|sample| sample.start_s).collect();
    let powers = [
        Line {
            name: "sun and wind on offer",
            colour: "#e9b000",
            values: daily(weather.iter().map(|own| own.renewable_kw()).collect()),
        },
        Line { name: "load", colour: "#7d8791", values: daily(weather.iter().map(|own| own.load_kw).collect()) },
        Line { name: "genset", colour: "#a5522d", values: of_the_run(|own| own.flows.delivered.diesel_kw()) },
    ];
    figure(html, "Daily mean power, kW", &times_s, &powers)?;
    figure(
        html,
        "Daily mean charge, kWh",
        &times_s,
        &[Line { name: "battery", colour: "#6aa63b", values: of_the_run(|own| own.levels.battery_kwh) }],
    )?;
    if answer.best_sizes[Part::Tank] > 0.0 {
        figure(
            html,
            "Hydrogen, kg",
            &times_s,
            &[Line { name: "tank", colour: "#139c84", values: of_the_run(|own| own.levels.tank_kg) }],
        )?;
    }
    Ok(())
}
