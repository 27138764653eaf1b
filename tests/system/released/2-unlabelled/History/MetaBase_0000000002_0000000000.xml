<?xml version ="1.0"?>
<configuration xmlns="urn:microsoft-catalog:XML_Metabase_V64_0">
<MBProperty>
<IIS_Global Location ="." ChangeNumber="2" HistoryMajorVersionNumber="2" SessionKey="00ff"/>
<IIsConfigObject Location ="/LM" EnableEditWhileRunning="1" Title="Café €">
	<Custom
		Name="Motto"
		ID="1000000"
		Value="süß"
		Type="STRING"
		UserType="IIS_MD_UT_SERVER"
		Attributes="NO_ATTRIBUTES"
	/>
</IIsConfigObject>
</MBProperty>
</configuration>
