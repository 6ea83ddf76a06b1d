// renovate.js SOURCE ID: prints what Renovate's NuGet datasource finds.
import datasource from "renovate/dist/modules/datasource/index.js";

const [source, packageName] = process.argv.slice(2);
console.log(JSON.stringify(await datasource.getPkgReleases({ datasource: "nuget", packageName, registryUrls: [source] })));
