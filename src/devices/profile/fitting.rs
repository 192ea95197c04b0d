//! Makes a profile that of one device: its role's points, at its channel, scaled by its parameters.

use super::{Points, Profile, Source, check_topic};
use crate::{
    devices::Role,
    document::{Checked, ensure, invalid, ranges},
    text::{quoted, suggestion},
};
use std::collections::BTreeMap;

pub struct Fitting<'a> {
    pub role: Role,
    /// From 1, as on the terminals.
    pub channel: Option<u16>,
    pub parameters: &'a BTreeMap<String, f64>,
    /// The device's own part of its MQTT topics.
    pub topic: Option<&'a str>,
}

impl Profile {
    /// Errors name keys under `key`, the device's. A point that a parameter of 0 multiplies is left out.
    pub fn fitted(mut self, fitting: &Fitting, key: &str) -> Checked<Self> {
        let is_mqtt = self.is_mqtt();
        let Points { read, write, start, stop, subscribe, publish, ask } =
            self.role.remove(&fitting.role).unwrap_or_default();
        self.role.clear();
        self.read.extend(read);
        self.write.extend(write);
        self.start.extend(start);
        self.stop.extend(stop);
        self.subscribe.extend(subscribe);
        self.publish.extend(publish);
        self.ask.extend(ask);
        let values = self.parameter_values(fitting, key)?;
        for name in self.conditions() {
            let cause = format!("has a point that depends on {}, which its `parameters` lack", quoted(name));
            ensure(values.contains_key(name), format!("{key}.profile"), cause)?;
        }
        let applies = |with: &Option<String>, without: &Option<String>| {
            with.iter().all(|name| values[name] != 0.0) && without.iter().all(|name| values[name] == 0.0)
        };
        self.read.retain(|read| applies(&read.only_with, &read.only_without));
        self.subscribe.retain(|point| applies(&point.only_with, &point.only_without));
        if is_mqtt {
            return self.fitted_to_its_topic(fitting, key);
        }

        let shift = self.channel_shift(fitting.channel, key)?;
        let factor = |times: &[String]| times.iter().filter_map(|name| values.get(name)).product::<f64>();
        self.read.retain(|read| factor(&read.times) != 0.0);
        self.write.retain(|write| factor(&write.times) != 0.0);
        for read in &mut self.read {
            read.address += shift;
            read.high_address = read.high_address.map(|address| address + shift);
            read.scale *= factor(&read.times);
            read.offset *= factor(&read.times);
        }
        for write in &mut self.write {
            write.address += shift;
            *write.constant.as_mut().unwrap_or(&mut write.scale) *= factor(&write.times);
        }
        ensure(
            !self.read.is_empty(),
            format!("{key}.profile"),
            "has nothing to read in this role and with these parameters",
        )?;
        Ok(self)
    }

    fn conditions(&self) -> impl Iterator<Item = &String> {
        let of_reads = self.read.iter().flat_map(|read| [&read.only_with, &read.only_without]);
        of_reads.chain(self.subscribe.iter().flat_map(|point| [&point.only_with, &point.only_without])).flatten()
    }

    fn fitted_to_its_topic(mut self, fitting: &Fitting, key: &str) -> Checked<Self> {
        let Some(own) = fitting.topic else { return invalid(key, "needs `topic`, since its profile is for MQTT") };
        let topic_key = format!("{key}.topic");
        check_topic(&topic_key, own)?;
        ensure(!own.ends_with('/'), &topic_key, "must not end in /")?;
        let index = self.channel_shift(fitting.channel.or((self.channels > 0).then_some(1)), key)?;
        let mut numbers = self.parameter_values(fitting, key)?;
        numbers.extend([("index".into(), f64::from(index)), ("channel".into(), f64::from(index + 1))]);
        let numbered = |text: &str| {
            numbers
                .iter()
                .fold(text.to_owned(), |text, (name, number)| text.replace(&format!("{{{name}}}"), &number.to_string()))
        };
        let node = own.split('/').next().unwrap_or(own);

        let asked = self.ask.iter_mut().map(|ask| &mut ask.topic);
        let published = self.publish.iter_mut().map(|command| &mut command.topic);
        let heard = self.subscribe.iter_mut().map(|point| &mut point.topic);
        for topic in heard.chain(asked).chain(published).chain(&mut self.heartbeat).chain(&mut self.online) {
            // The device's own text goes in last, so that braces in it stay as they are.
            let pieces: Vec<String> =
                topic.split("{topic}").map(|piece| numbered(piece).replace("{node}", node)).collect();
            *topic = pieces.join(own);
            check_topic(&topic_key, topic)?;
        }
        let payloads =
            self.publish.iter_mut().flat_map(|command| [&mut command.on, &mut command.off, &mut command.payload]);
        let paths = self.subscribe.iter_mut().filter_map(|point| point.json.as_mut());
        for payload in payloads.flatten().chain(paths).chain(self.ask.iter_mut().map(|ask| &mut ask.payload)) {
            *payload = numbered(payload);
        }
        // A relay that starts a machine can as well drop a stage of load.
        if fitting.role == Role::LoadShed {
            self.publish
                .iter_mut()
                .filter(|command| command.is_a_switch())
                .for_each(|command| command.value = Source::Shed);
        }
        ensure(!self.subscribe.is_empty(), format!("{key}.profile"), "has nothing to read in this role")?;
        Ok(self)
    }

    /// The name and the description of each that has no default.
    pub fn needed_parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        let needed = self.parameters.iter().filter(|(_, parameter)| parameter.default.is_none());
        needed.map(|(name, parameter)| (name.as_str(), parameter.about.as_str()))
    }

    fn channel_shift(&self, channel: Option<u16>, key: &str) -> Checked<u16> {
        match channel {
            None if self.channels == 0 => Ok(0),
            None => invalid(key, format!("needs `channel`, from 1 to {} as on the terminals", self.channels)),
            Some(_) if self.channels == 0 => invalid(format!("{key}.channel"), "has no use with this profile"),
            Some(channel) => {
                ranges(key, &[("channel", channel.into(), 1.0, self.channels.into())]).map(|()| channel - 1)
            }
        }
    }

    fn parameter_values(&self, fitting: &Fitting, key: &str) -> Checked<BTreeMap<String, f64>> {
        if let Some(name) = fitting.parameters.keys().find(|name| !self.parameters.contains_key(*name)) {
            let hint = suggestion(name, self.parameters.keys().map(String::as_str));
            return invalid(format!("{key}.parameters.{name}"), format!("is no parameter of this profile{hint}"));
        }
        let mut values = BTreeMap::new();
        for (name, parameter) in &self.parameters {
            let Some(value) = fitting.parameters.get(name).copied().or(parameter.default) else {
                return invalid(key, format!("needs parameters = {{ {name} = ... }}: {}", parameter.about));
            };
            ranges(&format!("{key}.parameters"), &[(name, value, 0.0, 1e6)])?;
            values.insert(name.clone(), value);
        }
        Ok(values)
    }
}
