import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { Channel, MAX_ID } from "./channel.ts";
import { CALL_TABLE_SIZE, CallTable } from "./protocol.ts";

function createChannel(lastId) {
  const memory = new SharedArrayBuffer(CALL_TABLE_SIZE);
  return {
    channel: new Channel({ send() {} }, memory, lastId),
    threadTable: new CallTable(memory),
  };
}

describe("Channel", () => {
  it("revoke() and the thread's claim() exclude each other", () => {
    const { channel, threadTable } = createChannel(0);
    const [startedId, revokedId] = [channel.allocateId(), channel.allocateId()];
    assert.deepEqual([threadTable.claim(startedId), channel.revoke(startedId)], [true, false]);
    assert.deepEqual([channel.revoke(revokedId), threadTable.claim(revokedId)], [true, false]);
  });

  it("allocateId() wraps after MAX_ID, and skips the IDs that are in use", () => {
    const { channel } = createChannel(MAX_ID - 1);
    const usedIds = new Set([1, -2]);
    assert.deepEqual([channel.allocateId(usedIds), channel.allocateId(usedIds)], [MAX_ID, 3]);
  });

  it("an abort does not apply to the call that has the same ID after a wrap", () => {
    const { channel, threadTable } = createChannel(MAX_ID);
    channel.abort(1);
    assert.equal(threadTable.isAborted(channel.allocateId()), false);
  });

  it("allocateId() returns a negative ID without shared memory, which cannot be revoked", () => {
    const channel = new Channel({}, undefined);
    const id = channel.allocateId();
    assert.deepEqual([id, channel.revoke(id)], [-1, false]);
  });
});
