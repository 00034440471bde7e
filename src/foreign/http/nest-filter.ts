import type { ServerResponse } from "node:http";
import { type ArgumentsHost, Catch, HttpException, type HttpServer } from "@nestjs/common";
import { causesOf } from "../../core/cancels/failures.js";
import { badArgument } from "../../core/support/arguments.js";
import { CancelledError } from "../../core/support/errors.js";

/** What `NestFactory.create` gives. */
export interface NestApp {
  getHttpAdapter(): unknown;
}

/** What `app.useGlobalFilters` takes. */
export interface NestFilter {
  catch(exception: unknown, host: unknown): void;
}

/** The status of the request's own cancel, if `error` is that or an abort which it caused. */
function statusOf(error: unknown): number | undefined {
  if (error instanceof HttpException) return undefined;
  const cancel = causesOf(error).find((each) => each instanceof CancelledError);
  const { statusCode } = (cancel ?? {}) as { statusCode?: unknown };
  return statusCode === 499 || statusCode === 503 ? statusCode : undefined;
}

/** Nest chooses a filter by `instanceof`. Every other error stays with the filter that has it now. */
class RequestCancel extends Error {
  static override [Symbol.hasInstance](error: unknown): boolean {
    return statusOf(error) !== undefined;
  }
}

/**
 * An exception filter for a NestJS app under `serveHttp`. A request that ends by its cancel is
 * answered with 499 if its client has left, or 503 at shutdown, and is not logged as an error.
 *
 * @example
 * app.useGlobalFilters(cancelFilter(app));
 */
export function cancelFilter(app: NestApp): NestFilter {
  if (typeof (app as Partial<NestApp> | undefined)?.getHttpAdapter !== "function") {
    throw badArgument("cancelFilter(): app", "what await NestFactory.create() gives", app);
  }
  const adapter = app.getHttpAdapter() as HttpServer;
  class CancelFilter implements NestFilter {
    catch(error: unknown, host: ArgumentsHost): void {
      // GraphQL and the other kinds of context have no response of their own.
      if (host.getType() !== "http") throw error;
      // Fastify's reply has Node's response as `raw`.
      const response = host.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
      const raw = response.raw ?? response;
      // Ending it would make a body that was cut short look whole.
      if (raw.headersSent && !raw.writableEnded) raw.destroy();
      if (raw.headersSent) return;
      const statusCode = statusOf(error);
      const message = statusCode === 499 ? "Client Closed Request" : "Service Unavailable";
      adapter.reply(response, { statusCode, message }, statusCode);
    }
  }
  Catch(RequestCancel)(CancelFilter);
  return new CancelFilter();
}
