// pages.js URL TOKEN ID FOLDER: searches, opens a package and a dependency, prints what it saw, and saves screenshots.
import { chromium } from "playwright-core";

const [url, password, id, folder] = process.argv.slice(2);
const browser = await chromium.launch({ executablePath: "/usr/bin/chromium" });
const screens = {
  desktop: { viewport: { width: 1100, height: 800 }, colorScheme: "light" },
  phone: { viewport: { width: 360, height: 740 }, colorScheme: "dark" },
};
const seen = {};
for (const [name, screen] of Object.entries(screens)) {
  const page = await browser.newPage({ ...screen, httpCredentials: { username: "token", password } });
  const problems = [];
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || problems.push(`outside request: ${request.url()}`));
  const look = async (step) => {
    await page.screenshot({ path: `${folder}/${name}-${step}.png`, fullPage: true });
    const width = await page.locator("html").evaluate((root) => root.scrollWidth);
    if (width > screen.viewport.width) problems.push(`${step} is ${width} wide`);
    const broken = await page.locator("img").evaluateAll((images) => images.filter((image) => !image.naturalWidth).length);
    if (broken) problems.push(`${step} has a broken image`);
  };

  await page.goto(url);
  await look("start");
  await page.getByRole("searchbox").fill(id);
  await page.getByRole("searchbox").press("Enter");
  await page.waitForURL(/packages\?q=/);
  await page.getByLabel("Include prereleases").check();
  await page.getByRole("button", { name: "Apply" }).click();
  await page.waitForURL(/packages\?q=.+&prerelease=true/);
  await look("search");
  await page.locator(`main a[href$="/packages/${id.toLowerCase()}"]`).click();
  await page.getByRole("link", { name: "12.0.1", exact: true }).first().click();
  await page.getByLabel("Framework").fill("net8.0");
  await page.getByRole("button", { name: "Show" }).click();
  await page.waitForURL(/framework=net8.0/);
  await look("package");
  const line = await page.locator(".paste").last().innerText();
  const linkColor = await page.locator(".tree a").first().evaluate((link) => link.ownerDocument.defaultView.getComputedStyle(link).color);
  await page.locator(".tree a").first().click();
  seen[name] = { line, linkColor, dependency: await page.locator("h1").innerText(), problems };
}
console.log(JSON.stringify(seen));
await browser.close();
