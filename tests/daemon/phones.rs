//! Orders over HTTP: who can send one, and who cannot.

use crate::site::*;
use serde_json::{Value, json};

const DIESEL: u8 = 8;

impl Site {
    pub fn post(&self, path: &str, headers: &str, body: &Value) -> (u16, Vec<u8>) {
        let body = body.to_string();
        let request = format!(
            "POST /api/{path} HTTP/1.1\r\nHost: localhost\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            body.len()
        );
        exchange(&self.listen, &request).unwrap()
    }

    /// Returns the code and the key.
    pub fn pair(&self, name: &str) -> (String, String) {
        let shown = self.succeed(&format!("pair {name}"));
        let code = shown.split_once("/#pair=").unwrap().1.lines().next().unwrap().to_owned();
        let (_, answer) = self.post("pair", &with_key(""), &json!({ "code": code }));
        (code, serde_json::from_slice::<Value>(&answer).unwrap()["key"].as_str().unwrap().to_owned())
    }
}

pub fn with_key(key: &str) -> String {
    format!("Content-Type: application/json\r\nAuthorization: Bearer {key}\r\n")
}

#[test]
fn only_a_paired_phone_on_islets_own_page_can_start_the_genset_and_only_until_it_is_revoked() {
    let site = Site::new(0.2);
    let (_simulator, daemon) = (site.simulator("--start-seconds 0 --start 2021-06-01T00:00:00Z"), site.daemon());
    site.status_when("all devices", all_up);
    let run = json!({"order": "run_now", "value": "1h", "id": "a"});
    assert_eq!(site.post("order", &with_key(""), &run).0, 405);

    let ((code, key), (_, other_key)) = (site.pair("Kitchen"), site.pair("Barn"));
    assert_eq!(site.post("pair", &with_key(""), &json!({ "code": code })).0, 401);
    for (headers, refusal) in [
        ("Content-Type: application/json\r\n".into(), 401),
        (with_key(&code), 401),
        (with_key(&key).replace("application/json", "text/plain"), 403),
        (with_key(&key) + "Sec-Fetch-Site: cross-site\r\n", 403),
    ] {
        assert_eq!(site.post("order", &headers, &run).0, refusal, "{headers}");
    }
    assert_eq!(http(&site.listen, "OPTIONS /api/order").unwrap().0, 405);
    assert_eq!(site.post("order", &with_key(&key), &json!({"order": "run_now", "value": "1h"})).0, 422);
    assert_eq!(site.post("order", &with_key(&key), &json!("x".repeat(5000))).0, 413);
    assert!(String::from_utf8(site.post("preview", &with_key(&key), &run).1).unwrap().contains("runs for 60 min"));
    assert_eq!(site.status_when("a poll", |_| true)["orders"], json!([]));

    assert_eq!([0; 2].map(|_| site.post("order", &with_key(&key), &run).0), [200; 2]);
    wait_for("the genset", || site.is_told_to_run(DIESEL).then_some(()));
    assert_eq!(site.log().matches("order by \"Kitchen\"").count(), 1);
    site.succeed("phones --revoke Kitchen");
    daemon.terminate();

    let _daemon = site.daemon();
    let status = site.status_when("the order", |status| status["orders"][0]["order"] == "run_now");
    assert_eq!([&key, &other_key].map(|key| site.post("phone", &with_key(key), &json!({})).0), [401, 200]);
    let all_that_shows = [status.to_string(), site.log(), site.metrics(), site.succeed("phones")].concat();
    assert!([code, key, other_key.clone()].iter().all(|secret| !all_that_shows.contains(secret)));
    (0..10).for_each(|_| drop(site.post("phone", &with_key("guess"), &json!({}))));
    assert_eq!(site.post("phone", &with_key(&other_key), &json!({})).0, 429);
}
