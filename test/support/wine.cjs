// Preloaded under Wine, whose sockets lack an option that Node's keep-alive sets. Node's own `fetch`
// would fail to connect.
process.getBuiltinModule("node:net").Socket.prototype.setKeepAlive = function () {
  return this;
};
