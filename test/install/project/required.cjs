module.exports = require("asyncio-ts");
