//! What a web page can and cannot make a visitor's browser do.

use crate::support::{Guarded, tokens};

const SHOP: &str = "https://shop.example";

#[test]
fn a_name_that_is_not_allowed_is_refused_on_every_route() {
    let site = Guarded::start(|settings| settings.allowed_hosts = vec!["Flecc.example".into()]);
    for path in ["/", "/healthz", "/readyz", "/metrics", "/v1/native", "/v1/components/airline/conflicts"] {
        // After DNS rebinding, a page's origin agrees with the host.
        let rebound = site.http().host("site.example:7420").with("Origin", "http://site.example:7420");
        assert_eq!(rebound.get(path).problem(), "403 host_not_allowed");
    }
    let status = |host| site.http().host(host).get("/healthz").status;
    assert_eq!(["localhost", "LOCALHOST:1", "[::1]:7420", "10.0.0.7", "flecc.example.:443"].map(status), [200; 5]);
    assert_eq!(["localhost.site.example", "127.0.0.1.site.example", "a.flecc.example", "a b"].map(status), [403; 4]);

    let open = Guarded::start(|settings| settings.allowed_hosts = vec!["*".into()]);
    assert_eq!(open.http().host("site.example").get("/healthz").status, 200);
}

#[test]
fn a_page_of_another_origin_is_refused_even_where_it_needs_no_preflight() {
    let site = Guarded::start(|_| {});
    for origin in [SHOP, "null", "http://127.0.0.1:1", ""] {
        let page = site.http().with("Origin", origin).with("Content-Type", "text/plain");
        for line in ["POST /v1/components/airline/views", "GET /metrics", "OPTIONS /metrics"] {
            let reply = page.send(line, r#"{"name": "page", "mode": "strong", "properties": {"flights": "all"}}"#);
            assert_eq!(reply.problem(), "403 origin_not_allowed");
            assert_eq!(reply.header("access-control-allow-origin"), None);
        }
    }
    assert_eq!(site.directory.statistics().messages_in, 0);
    let image = site.http().with("Sec-Fetch-Site", "cross-site");
    assert_eq!(image.get("/v1/components/airline/items/flights/1").problem(), "403 origin_not_allowed");
    assert_eq!(site.http().with("Origin", &site.server.url()).get("/metrics").status, 200);
}

#[test]
fn a_listed_origin_passes_its_preflight_and_reads_answers_and_refusals() {
    let site = Guarded::start(|settings| {
        (settings.tokens, settings.allowed_origins) = (tokens(), vec!["https://Shop.example:443/".into()]);
    });
    let page = site.http().with("Origin", SHOP).with("Sec-Fetch-Site", "cross-site");
    let asking = page.with("Access-Control-Request-Method", "PUT");
    let preflight = asking.with("Access-Control-Request-Headers", "authorization").send("OPTIONS /metrics", "");
    assert_eq!(preflight.header("access-control-allow-headers"), Some("authorization"));
    for (reply, status) in [(preflight, 200), (page.token("root").get("/metrics"), 200), (page.get("/metrics"), 401)] {
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (status, Some(SHOP)));
    }
    let other = site.http().token("root").with("Origin", "https://shop.example.site.example");
    assert_eq!(other.get("/metrics").problem(), "403 origin_not_allowed");
}
