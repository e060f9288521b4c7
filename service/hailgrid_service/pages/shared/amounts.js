// Prices, lengths and points, written alike for the desk and for its drivers.

export function money(amount, currency) {
  const style = currency ? { style: "currency", currency } : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  return amount.toLocaleString(undefined, style);
}

/** That of the city nearest to an order's pickup, where the cluster has several. */
export function currencyOf(order, { currency, cities = [] }) {
  const { PI, cos, sin } = Math;
  const radians = (angle) => (angle * PI) / 180;
  const nearness = ({ lat, lon }) =>
    sin(radians(lat)) * sin(radians(order.pickup_lat)) +
    cos(radians(lat)) * cos(radians(order.pickup_lat)) * cos(radians(lon - order.pickup_lon));
  if (!cities.length) return currency;
  return cities.reduce((best, city) => (nearness(city) > nearness(best) ? city : best)).currency;
}

export const kilometres = (metres) => `${(metres / 1000).toFixed(1)} km`;

export const degrees = (lat, lon) => `${lat.toFixed(5)}, ${lon.toFixed(5)}`;
