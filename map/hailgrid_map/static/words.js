// Numbers and times as people read them. Times are in the browser's own time zone and style.

const DAY = { weekday: "short", day: "numeric", month: "short" };
const MINUTE = { hour: "2-digit", minute: "2-digit" };

function formatter(options) {
  const { format } = new Intl.DateTimeFormat(undefined, options);
  return (seconds) => (Math.abs(seconds) < 8e12 ? format(seconds * 1000) : "");
}

const [minute, dayAndMinute] = [formatter(MINUTE), formatter({ ...DAY, ...MINUTE })];
const [date, dateAndMinute] = [
  formatter({ dateStyle: "medium" }),
  formatter({ dateStyle: "medium", timeStyle: "short" }),
];

/** "14:03:27" */
export const timeOfDay = formatter({ ...MINUTE, second: "2-digit" });
/** "Mon 16 Jun 2025, 14:03:27 CEST" */
export const moment = formatter({ ...DAY, ...MINUTE, year: "numeric", second: "2-digit", timeZoneName: "short" });

/** "14:03", with the day unless that is the day of `now`, and with the year if it is months away. */
export function when(seconds, now) {
  if (date(seconds) === date(now)) return minute(seconds);
  return (Math.abs(seconds - now) < 60 * 86400 ? dayAndMinute : dateAndMinute)(seconds);
}

/** As `timeOfDay` on the day of `now`, and otherwise as `when`. */
export const exactlyWhen = (seconds, now) => (date(seconds) === date(now) ? timeOfDay(seconds) : when(seconds, now));

export const whole = (number) => Math.round(number).toLocaleString("en");

/** "40 s", "12 min", "3 h 5 min" or "4 days". */
export function roughly(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 59.5) return `${Math.max(Math.round(seconds), 0)} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes >= 48 * 60) return `${whole(minutes / 60 / 24)} days`;
  return `${Math.floor(minutes / 60)} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
}

/** A state or a reason of the API, such as `to_pickup`. */
export const spaced = (word) => word.replaceAll("_", " ");
