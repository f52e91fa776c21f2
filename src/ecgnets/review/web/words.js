// Times and counts as the page writes them, and times as a user types them.

const HOUR_S = 3600;
const DAY_S = 24 * HOUR_S;

const hasClock = data.clockOffsetS !== null;
const twoDigits = (number) => String(number).padStart(2, "0");
const withCommas = (number) => number.toLocaleString("en");
const counted = (count, noun) => `${withCommas(count)} ${noun}${count === 1 ? "" : "s"}`;

/** The time of day if the file gives its start. Or else the time since then: 1:02:03.4, or 2:03.4 in under an hour. */
function clockTime(seconds, decimals = 0) {
  // Rounded first, so that 59.96 s becomes the next minute and not 60.0.
  const rounded = Number((seconds + (data.clockOffsetS ?? 0)).toFixed(decimals));
  const minutes = Math.floor(rounded / 60);
  const hours = Math.floor(minutes / 60);
  const width = decimals ? decimals + 3 : 2;
  const inMinute = (rounded % 60).toFixed(decimals).padStart(width, "0");
  const inHour = `${twoDigits(minutes % 60)}:${inMinute}`;

  const durationS = data.summary.duration_s;
  if (!hasClock) return durationS < HOUR_S ? `${minutes}:${inMinute}` : `${hours}:${inHour}`;
  const day = durationS > DAY_S ? `day ${1 + Math.floor(hours / 24)} ` : "";
  return `${day}${twoDigits(hours % 24)}:${inHour}`;
}

const timeOfSample = (sample, decimals = 0) => clockTime(sample / data.fs, decimals);

/** Read a time as `clockTime` writes it, or as hh:mm on a clock. With no day, it is the one nearest to `nearS`. */
function secondsOf(text, nearS) {
  const [, day, time] = text.trim().match(/^(?:day\s*(\d+)\s+)?(.*)$/i);
  const parts = time.split(":").map((part) => Number(part.replace(",", ".")));
  if (hasClock && parts.length === 2) parts.push(0);
  const typedS = parts.reduce((sum, part) => 60 * sum + part, 0);
  // A bare number is the seconds since the start, with or without a clock.
  if (!hasClock || parts.length === 1) return typedS;

  const onDay = (number) => typedS - data.clockOffsetS + (number - 1) * DAY_S;
  if (day) return onDay(Number(day));
  const mostDays = Math.floor(2 + data.summary.duration_s / DAY_S);
  const onEachDay = Array.from({ length: mostDays }, (_, index) => onDay(index + 1));
  const onThisPage = onEachDay.filter((seconds) => isOnPage(seconds * data.fs));
  return nearest(onThisPage, nearS);
}

/** Such as 12 s, 3 min 10 s or 23 h 5 min. */
function lengthInWords(seconds) {
  const whole = Math.round(seconds);
  const minutes = Math.floor(whole / 60);
  if (whole < 60) return `${whole} s`;
  if (whole < HOUR_S) return `${minutes} min ${whole % 60} s`;
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
