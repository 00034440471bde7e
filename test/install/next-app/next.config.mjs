import { withAsyncio } from "asyncio-ts/next";

export default withAsyncio({});
