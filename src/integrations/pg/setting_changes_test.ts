import assert from "node:assert/strict";
import { test } from "node:test";
import { parseSettingChanges } from "./setting_changes.ts";

/** Formats each change as `name=value`, with `?` for an unknown value and `~` if conditional. */
function formatChanges(text, parameters = []) {
  return parseSettingChanges(text, parameters).map(({ name, value = "", isConditional }) =>
    `${name}${isConditional ? "~" : "="}${typeof value === "symbol" ? "?" : value}`
  ).join(" ");
}

const CASES = [
  ["SET ROLE Tenant", "role=tenant"],
  ['set session role "Tenant";', "role=Tenant"],
  ["SET role TO 'a'", "role=a"],
  ["SET ROLE total", "role=total"],
  ['SET ROLE"a"', "role=a"],
  ["SET ROLE NONE; RESET ROLE", "role= role="],
  ["SET SESSION AUTHORIZATION a", "session_authorization=a role="],
  ["SET SESSION SESSION AUTHORIZATION DEFAULT", "session_authorization= role="],
  ["SET App.Tenant=1", "app.tenant=1"],
  [`SET "app"."Tenant" = 'a;b'`, "app.tenant=a;b"],
  [`SET"app.tenant"TO $x$'$x$`, "app.tenant='"],
  ["SET session.user_id = 1; SET local.id = 2", "session.user_id=1 local.id=2"],
  ["SET app.tenant = ''; SET app.tenant TO DEFAULT", "app.tenant= app.tenant="],
  ["SET app.tenant FROM CURRENT", "app.tenant=?"],
  ["RESET ALL; DISCARD ALL; DISCARD TEMP", "all= *="],
  ["-- it's\r/* a /* nested; */ ' */ SET/**/ROLE\na", "role=a"],
  ["SELECT E'\\'', '\\', a$b$, 'it''s'; SET ROLE a", "role=a"],
  ["SELECT set_config('app.tenant', 'a', false)", "app.tenant=a"],
  [`SELECT pg_catalog."set_config" ('role', lower('A,)'), 'f')`, "role=?"],
  ["SELECT SET_CONFIG($1, $2::text, $3)", "app.tenant=7", ["app.tenant", 7, false]],
  ["SELECT set_config('app.tenant', $1, false)", "app.tenant=", [null]],
  ["SELECT set_config('app.tenant', NULL, false) FROM t", "app.tenant~"],
  ["SELECT set_config('app.' || $1, 'a', false)", "(computed name)=?"],
  ['SET U&"app.tenant" = 1', "(computed name)=?"],
  ["SELECT set_config(E'app\\x2etenant', 'a', false)", "(computed name)=?"],
  ["DO $$ BEGIN IF true THEN SET ROLE a; END IF; END $$", "role=?"],
  ["DO $$ BEGIN EXECUTE format('SET ROLE %I', 'a'); END $$", "role=?"],
  ["DO 'BEGIN PERFORM set_config(''app.id'', '''', false); END'", "app.id=?"],
  ["SET LOCAL ROLE a; SET LOCAL app.tenant = 1; SET LOCAL SESSION AUTHORIZATION a", ""],
  ["SET search_path = a; SET TIME ZONE 'UTC'; SET CONSTRAINTS a.b DEFERRED", ""],
  ["SET SESSION CHARACTERISTICS AS TRANSACTION READ ONLY", ""],
  ["SELECT set_config('app.a', f(1, ARRAY[2, 3]), TRUE), set_config(k, v, $1) FROM t", "", [true]],
  ["SELECT set_config('search_path', 'a', false), my_set_config('a.b', 'c', false)", ""],
  ["UPDATE t\nSET role = 'a'; ALTER ROLE a SET app.tenant = 1", ""],
  [`SELECT '; SET ROLE a', "; SET ROLE a", $$set_config('a.b', 'c', false)$$ -- ; SET ROLE a`, ""],
  ["DO $$ BEGIN UPDATE t SET role = 'a'; RAISE NOTICE 'SET ROLE a'; END $$", ""],
  ["SELECT 'unterminated; SET ROLE a", ""],
];

for (const [text, expected, parameters] of CASES) {
  test(`parseSettingChanges() finds "${expected}" in ${JSON.stringify(text)}`, () => {
    assert.equal(formatChanges(text, parameters), expected);
  });
}

test("parseSettingChanges() finds a change after megabytes of quoted text", () => {
  const text = `SELECT '${"it''s; ".repeat(300_000)}'; SET ROLE a`;
  assert.equal(formatChanges(text), "role=a");
});
