//! The OpenAPI document and the configuration's JSON Schema, both made from the code.

use seam_config::Config;
use serde_json::{Map, Value, json};

use super::operation::{KEYS, Operation};
use super::{OPERATIONS, config};
use crate::http::{BODY_TYPES, Failure, Need};

/// The JSON Schema of a configuration, for editors.
pub fn config_schema() -> Value {
    let mut schema = Config::schema();
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "Seam configuration".into();
    schema
}

/// The OpenAPI document of the API.
pub fn openapi() -> Value {
    let (mut paths, mut schemas) = (json!({}), json!({ "Problem": Failure::schema() }));
    let subtrees = subtrees(&mut schemas);
    for operation in OPERATIONS.iter() {
        let method = operation.method.as_str().to_lowercase();
        if let Some(parent) = operation.path.strip_suffix(KEYS) {
            for (keys, schema) in &subtrees {
                let path = format!("{parent}{keys}");
                paths[&path][&method] = describe(operation, &path, Some(schema));
            }
        } else {
            let whole = (operation.path == config::ROOT).then(|| reference("Config"));
            paths[&operation.path][&method] = describe(operation, &operation.path, whole.as_ref());
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Seam",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "The paths under /v1/config go on to any depth, a key to a segment.",
        },
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
        },
    })
}

/// A path parameter cannot span segments, so each section and each item of one gets its own path.
/// Gives those with their schemas, which are put in `schemas`.
fn subtrees(schemas: &mut Value) -> Vec<(String, Value)> {
    let (mut whole, mut subtrees) = (Config::schema(), Vec::new());
    for (name, section) in whole["properties"].as_object_mut().into_iter().flatten() {
        if let Some(item) = section.get_mut("additionalProperties").filter(|item| item.is_object())
        {
            let name_of_item = format!("{name}.item");
            schemas[&name_of_item] = std::mem::replace(item, reference(&name_of_item));
            subtrees.push((format!("{name}/{{key}}"), reference(&name_of_item)));
        }
        schemas[name] = std::mem::replace(section, reference(name));
        subtrees.push((name.clone(), reference(name)));
    }
    schemas["Config"] = whole;
    subtrees
}

fn reference(name: &str) -> Value {
    json!({ "$ref": format!("#/components/schemas/{name}") })
}

/// Describes `operation` at `path`. `subtree` is the part of the configuration that stands there.
fn describe(operation: &Operation, path: &str, subtree: Option<&Value>) -> Value {
    let schema_for = |method, own: &Value| json!({ "schema": subtree.filter(|_| operation.method == method).unwrap_or(own) });
    let (reply_type, reply) = (operation.reply.0, schema_for("GET", &operation.reply.1));
    let words =
        path.split(|c: char| !c.is_alphanumeric()).filter(|word| !["", "v1"].contains(word));
    let id = [operation.method.as_str()].into_iter().chain(words).collect::<Vec<_>>().join("_");
    let mut described = json!({
        "operationId": id.to_lowercase(),
        "summary": operation.summary,
        "parameters": parameters(operation, path),
        "responses": {
            "200": { "description": "Done", "content": { reply_type: reply } },
            "default": {
                "description": "Refused",
                "content": { "application/problem+json": { "schema": reference("Problem") } },
            },
        },
    });
    if operation.need != Need::Nothing {
        described["security"] = json!([{}, { "token": [] }]);
    }
    if let Some((schema, _)) = &operation.body {
        let types =
            BODY_TYPES.iter().filter(|name| operation.method == "PATCH" || !name.contains("patch"));
        let content: Map<_, _> =
            types.map(|name| ((*name).into(), schema_for("PUT", schema))).collect();
        described["requestBody"] = json!({ "required": true, "content": content });
    }
    described
}

fn parameters(operation: &Operation, path: &str) -> Value {
    let declared = operation.parameters.iter().map(|each| {
        json!({ "name": each.name, "in": each.place, "description": each.about, "schema": each.schema })
    });
    let key =
        json!({ "name": "key", "in": "path", "required": true, "schema": { "type": "string" } });
    declared.chain(path.ends_with("{key}").then_some(key)).collect()
}
