// browser.js URL FOLDER: goes from the start page to Swagger UI, runs a request, prints what came, and saves screenshots.
import { chromium } from "playwright-core";

const [url, folder] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath: "/usr/bin/chromium" });
const page = await browser.newPage({ viewport: { width: 1200, height: 900 } });
const problems = [];
page.on("pageerror", (error) => problems.push(error.message));
page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
await page.route((target) => target.origin !== new URL(url).origin, (route) => {
  problems.push(`outside request: ${route.request().url()}`);
  return route.abort();
});

await page.goto(url);
const config = await page.locator("pre").innerText();
await page.screenshot({ path: `${folder}/start.png` });

await page.getByRole("link", { name: "API docs" }).click();
await page.getByRole("button", { name: "Authorize" }).waitFor();
await page.screenshot({ path: `${folder}/docs.png`, fullPage: true });
const operation = page.locator("#operations-Look_up_packages-getPackage");
await operation.locator(".opblock-summary-control").click();
await operation.getByRole("button", { name: "Execute" }).click();
const reply = await operation.locator(".live-responses-table .highlight-code code").innerText();
const requested = await operation.locator(".request-url pre").innerText();
await operation.screenshot({ path: `${folder}/request.png` });

const etag = /etag: ("[^"]+")/.exec(await operation.locator(".live-responses-table").innerText())[1];
await operation.getByPlaceholder("If-None-Match").fill(etag);
const [conditional] = await Promise.all([page.waitForResponse(requested), operation.getByRole("button", { name: "Execute" }).click()]);
const title = await page.title();
await page.getByRole("link", { name: "Start page" }).click();
await page.waitForURL(url);

console.log(JSON.stringify({ config, requested, reply: JSON.parse(reply), conditional: conditional.status(), title, problems }));
await browser.close();
