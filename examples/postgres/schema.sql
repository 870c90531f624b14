CREATE TABLE notes (id bigserial PRIMARY KEY, text text NOT NULL UNIQUE);
CREATE TABLE outbox (note_id bigint NOT NULL REFERENCES notes);
