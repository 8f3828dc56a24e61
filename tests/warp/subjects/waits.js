// Prints how long each of Node's waits takes when it is given an hour.
const HOUR = 3600 * 1000;
// libuv counts whole milliseconds from a time that it has cached, so it can be one early by itself.
const ROUNDING = 2;

async function timed(name, wait) {
  await new Promise(setImmediate);
  const start = Date.now();
  await new Promise(wait);
  console.log(name, Math.floor((Date.now() - start + ROUNDING) / 1000));
}

(async () => {
  await timed('timeout', (done) => setTimeout(done, HOUR));
  await timed('interval', (done) => {
    let ticks = 0;
    const timer = setInterval(() => ++ticks === 2 && done(clearInterval(timer)), HOUR / 2);
  });
  await timed('atomics', (done) =>
    done(Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, HOUR)));
  await timed('child', (done) =>
    require('child_process').execFile('sleep', ['1d'], { timeout: HOUR }, done));
})();
