export const runtime = "edge";

export async function GET() {
  return new Response(await Promise.resolve("edge"));
}
