// Prices, lengths and points, written alike for the desk and for its drivers.

export function money(amount, currency) {
  const style = currency ? { style: "currency", currency } : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  return amount.toLocaleString(undefined, style);
}

export const kilometres = (metres) => `${(metres / 1000).toFixed(1)} km`;

export const degrees = (lat, lon) => `${lat.toFixed(5)}, ${lon.toFixed(5)}`;
