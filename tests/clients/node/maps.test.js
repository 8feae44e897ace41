// The pages that tests/e2e/maps.rs has written to $MAPS, in Chromium.
/* global document, innerWidth, innerHeight, requestAnimationFrame */
const assert = require("node:assert/strict");
const { test } = require("node:test");
const { chromium } = require("playwright-core");

const MARKUP = '</script><img src=x onerror="document.title=1">';

/** Opens a page, and fails if it has an error or asks for anything but itself. */
async function withPage(name, work) {
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
  try {
    const page = await browser.newPage({ viewport: { width: 900, height: 600 } });
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("request", (request) => request.url().startsWith("file:") || faults.push(request.url()));
    await page.goto(`file://${process.env.MAPS}/${name}.html`);
    await work(page);
    assert.deepEqual(faults, []);
  } finally {
    await browser.close();
  }
}

/** After the next frame: the colours on the canvas, and the middle and width of what is drawn. */
const drawn = (page) =>
  page.evaluate(async () => {
    await new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)));
    const { data } = document.querySelector("canvas").getContext("2d").getImageData(0, 0, innerWidth, innerHeight);
    const colors = new Set();
    let [left, right] = [Infinity, -Infinity];
    new Uint32Array(data.buffer).forEach((pixel, at) => {
      if (pixel === 0) return;
      colors.add(pixel);
      [left, right] = [Math.min(left, at % innerWidth), Math.max(right, at % innerWidth)];
    });
    return { colors: colors.size, middle: (left + right) / 2, width: right - left };
  });

test("values stay text, with all their digits", () =>
  withPage("texts", async (page) => {
    await drawn(page);
    await page.mouse.move(450, 300);
    assert.deepEqual(await page.locator("#tooltip th, #tooltip td").allTextContents(), ["<b>", MARKUP, "big", "9007199254740993"]);
    assert.equal(await page.title(), MARKUP);
    assert.equal(await page.locator("#legend").textContent(), `<b>${MARKUP}`);
    assert.equal(await page.locator("img, b").count(), 0);
  }));

test("polygons have colours, a legend and a tooltip, and can be panned and zoomed", () =>
  withPage("hexagons", async (page) => {
    const start = await drawn(page);
    assert.ok((await page.locator("#legend i").count()) >= 4 && start.colors >= 4);
    await page.mouse.move(450, 300);
    assert.match(await page.locator("#tooltip").textContent(), /^points\d+$/);
    await page.mouse.down();
    await page.mouse.move(550, 300);
    await page.mouse.up();
    assert.ok(Math.abs((await drawn(page)).middle - start.middle - 100) <= 1);
    await page.click("#out");
    assert.ok(Math.abs((await drawn(page)).width - start.width / 2) <= 3);
    await page.click("#fit");
    assert.deepEqual(await drawn(page), start);
  }));

test("100,000 points are all there", () =>
  withPage("many", async (page) => {
    assert.equal(await page.locator("#count").textContent(), "100,000 shown");
    assert.equal((await drawn(page)).colors, await page.locator("#legend i").count());
    await page.mouse.move(450, 300);
    assert.match(await page.locator("#tooltip").textContent(), /^n\d+$/);
  }));
